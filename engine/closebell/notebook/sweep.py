"""What `closebell.sweep` gives: a sweep's figures, and the ways from them to a table, a picture and a live index."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from closebell import sweeps
from closebell.errors import InputError, suggest
from closebell.factsheet.formats import counted
from closebell.families.registry import parse_keys
from closebell.files.definitions import Definitions
from closebell.files.definitions_out import as_toml
from closebell.files.plain import plain
from closebell.notebook import display
from closebell.notebook.result import Result
from closebell.sweeps.grid import describe

if TYPE_CHECKING:
    from closebell.factsheet.page import Factsheet

_TABLES = ("levels", "statistics")
_MOST_LINES = 200


@dataclass(eq=False, repr=False, kw_only=True)
class Sweep(sweeps.Sweep):
    """A variant goes by its number, which is its column in `levels`."""

    _variants: sweeps.Grid
    # Runs definitions on the sweep's data. The flag is `check`.
    _run: Callable[[Definitions, bool], Result]

    def to_pandas(self, table: str = "levels") -> Any:
        """A DataFrame of dates by variant. Or "statistics": a row for each variant, with its values."""
        if table not in _TABLES:
            raise InputError(f"A sweep has no table {table!r}. {suggest(table, _TABLES)}")
        if table == "statistics":
            return display.of_rows(self._rows(len(self.variants))).set_index("variant")
        return display.by_date(self._kept_levels(), self.dates, range(len(self.variants)), "variant")

    def toml(self, variant: int, **keys: Any) -> str:
        """The file that `closebell define` takes, with any indices and calendars that the variant reads.

        `keys` are added to the variant's own, as `id`, `name` and `launch_date` may need to be.
        """
        return as_toml(self._file(variant, keys))

    def run(self, variant: int, **keys: Any) -> Result:
        """One variant by an ordinary run on the same data, with its events, doubts, weights and factsheet."""
        return self._run(self._file(variant, keys), variant not in self.halted)

    def weights(self, variant: int) -> Any:
        """As `Result.weights`. Like the sweep it is a back-test, so no close waits on a doubt."""
        return self.run(variant, on_doubt="flag").weights(self._variants.base.id)

    def plot(self, statistic: str | None = None, *, over: Sequence[str] | None = None, ax: Any = None) -> Any:
        """Draw the levels, or a statistic as a heat map `over` two keys. It gives Matplotlib's axes."""
        if statistic is None and over is None and self.levels is not None:
            numbers = range(0, len(self.variants), -(-len(self.variants) // _MOST_LINES))
            return display.plot_levels(
                ax, [(describe(self.variants[each]), self.dates, self.levels[:, each]) for each in numbers]
            )
        from closebell.factsheet.heat_map import STATISTICS, draw, keys_to_map

        statistic, keys, axes = (
            statistic or "annual_return",
            keys_to_map(self, over),
            ax or display.new_axes(),
        )
        draw(axes, self, statistic, keys)
        axes.set_title(STATISTICS[statistic].title)
        return axes

    def report(
        self,
        path: str | PathLike[str] | None = None,
        *,
        over: Sequence[str] | None = None,
        simulated: bool = False,
        note: str = "",
    ) -> "Factsheet":
        """Heat maps `over` two keys, as `closebell report --vary` writes them. It is saved if `path` is given."""
        from closebell.factsheet.sweep_page import sweep_page

        page = sweep_page(self, self._variants, over, simulated=simulated, note=note)
        if path is not None:
            page.save(path)
        return page

    def _repr_html_(self) -> str:
        caption = f"{counted(len(self.variants), 'variant')} of {self._variants.base.id}"
        more = len(self.variants) - display.ROWS_SHOWN
        notes = [f'{more:,} more: see to_pandas("statistics").'] if more > 0 else []
        rows = self._rows(display.ROWS_SHOWN)
        return display.summary(
            caption, rows, list(rows[0])[: len(self.grid) + 1], [*notes, *self.warnings[-5:]]
        )

    def _rows(self, count: int) -> list[dict[str, Any]]:
        # A basket's parameter may have a statistic's name.
        taken = {"variant", "halted", *self.statistics[0]}
        names = [self._variants.paths[key] if key in taken else key for key in self.grid]
        return [
            {"variant": number, **dict(zip(names, variant.values(), strict=True)), **figures}
            | {"halted": self.halted.get(number)}
            for number, variant, figures in zip(range(count), self.variants, self.statistics, strict=False)
        ]

    def _kept_levels(self) -> Any:
        if self.levels is None:
            raise InputError('This sweep kept no levels. Use to_pandas("statistics"), or `run` one variant.')
        return self.levels

    def _file(self, variant: int, keys: dict[str, Any]) -> Definitions:
        try:
            table = self.definition(operator.index(variant))
        except (TypeError, IndexError):
            raise InputError(
                f"There is no variant {variant!r}. Give its number, from 0 to {len(self.variants) - 1}."
            ) from None
        file = self._variants.with_others([parse_keys(table | plain(keys))])
        file.indices = [*file.indices[1:], file.indices[0]]
        # What `define` would refuse is refused here.
        file.controls()
        return file
