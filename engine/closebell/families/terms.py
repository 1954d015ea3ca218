"""The keys by which an index of any family reads inputs in other currencies, and from other exchanges."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from closebell.errors import BadKey, suggest
from closebell.messages.records import Price
from closebell.quant.currencies import is_currency, pair_of

if TYPE_CHECKING:
    from closebell.families.base import Needs


class Terms(NamedTuple):
    """The keys of `currencies` and `calendars` are symbols, futures' roots or universes."""

    currency: str | None = None
    currencies: Mapping[str, str] = {}
    hedge: str | None = None
    hedge_ratio: float = 1.0
    calendars: Mapping[str, str] = {}

    def check(self) -> None:
        """Raise `BadKey` for values that are wrong together."""
        labels = [("currencies", label) for label in self.currencies.values()]
        for key, label in [("currency", self.currency), *labels]:
            if label is not None and not is_currency(label):
                raise BadKey(key, f'`{key}` has {label!r}. Give a code such as "USD", or "GBp" for pence.')
        for key in ("currencies", "hedge"):
            if getattr(self, key) and not self.currency:
                raise BadKey(
                    key,
                    f'`{key}` is given, but the index has no `currency`. Add one, such as currency = "USD".',
                )
        if self.hedge_ratio != 1 and not self.hedge:
            raise BadKey("hedge_ratio", '`hedge_ratio` is given, but no `hedge`. Add hedge = "monthly".')

    def check_inputs(self, needs: "Needs") -> None:
        """Raise `BadKey` for a key that would have no effect on an index that reads these."""
        if not is_convertible(needs):
            for key in ("currencies", "hedge"):
                if getattr(self, key):
                    found = f"`{key}` is given, but this family's quotes are not converted."
                    raise BadKey(key, f"{found} Put it on a basket that reads this index.")
        if (named := needs.records.get(Price, ())) is None:
            return
        inputs = {*named, *needs.prices}
        for key in ("currencies", "calendars"):
            for name in getattr(self, key):
                if name not in inputs and not (key == "calendars" and (pair_of(name) or is_currency(name))):
                    found = f"`{key}` names {name!r}, which is no price input of this index."
                    raise BadKey(key, f"{found} {suggest(name, inputs)}")


def is_convertible(needs: "Needs") -> bool:
    """Strikes and par are amounts too, so an index of options or bonds is only converted as a whole."""
    return all(kind is Price for kind in needs.records if kind.is_close)
