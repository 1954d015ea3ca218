"""A finished page, and the templates that make one. All text that goes into them is escaped."""

from base64 import b64encode
from dataclasses import dataclass
from functools import cache
from html import escape
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from closebell.errors import InputError
from closebell.factsheet import formats


@dataclass(frozen=True, repr=False)
class Factsheet:
    """A notebook shows it as it is. `html` is the whole file."""

    html: str

    def __repr__(self) -> str:
        return f"<Factsheet of {len(self.html):,} characters>"

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its styles and the notebook's stay apart.
        look = "width: 100%; height: 900px; border: 0"
        return f'<iframe sandbox title="Factsheet" style="{look}" srcdoc="{escape(self.html)}"></iframe>'

    def save(self, path: str | PathLike[str]) -> None:
        """The file takes its name only once it is whole."""
        check_name(path := Path(path))
        draft = path.with_name(f".{path.name}.part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(self.html, encoding="utf-8", errors="replace")
            try:
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}. Choose another file.") from None


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A factsheet is an HTML file, so {path} must end in .html. A browser prints it to PDF."
        )


def render(template: str, **values: Any) -> Factsheet:
    return Factsheet(_templates().get_template(template).render(values))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("closebell.factsheet", "pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {name: getattr(formats, name) for name in ("number", "percent", "day", "counted")}
    vendor = files("closebell.factsheet") / "pages" / "vendor"
    templates.globals["fonts"] = {
        weight: b64encode((vendor / f"inter-latin-{weight}-normal.woff2").read_bytes()).decode()
        for weight in (400, 600)
    }
    return templates
