"""`closebell init`: a commented definition to start from."""

import json
from importlib.resources import files
from pathlib import Path

import click

from closebell import gallery
from closebell.cli.terminal import note
from closebell.errors import InputError, suggest
from closebell.families.definition import Definition
from closebell.families.registry import family_type, installed_families

_SIMULATED = (
    "# Its inputs are the simulated ones that `closebell demo` writes: put your own symbols in their place.\n"
)
_DEFAULTS = "# A key that is commented out shows its default, or an example where it has none.\n"
_FAMILY_ID = "MINE"


@click.command()
@click.argument("name", required=False)
@click.option("--id", "index", help=f"The index's id.  [{_FAMILY_ID}, or a gallery entry's name in capitals]")
@click.option("--out", type=Path, metavar="FILE", help="Where it goes, or - to print it.  [NAME.toml]")
def init(name: str | None, index: str | None, out: Path | None) -> None:
    """Write a definition to start from: a family's, with every key, or a short one from the gallery.

    With no NAME, it lists them all.
    """
    if name is None:
        raise InputError(f"Name a family, or an entry of the gallery.\n\n{_choices()}")
    if index is not None:
        Definition(id=index or " ", family=name).check()
    if name in installed_families():
        text = template(name, index or _FAMILY_ID)
    elif name in gallery.entries():
        summary, _, rest = gallery.entry_text(name, index).partition("\n")
        text = f"{summary}\n{_SIMULATED}{rest}"
    else:
        known = [*installed_families(), *gallery.entries()]
        raise InputError(f"There is no family or gallery entry {name!r}. {suggest(name, known)}")
    path = out or Path(f"{name}.toml")
    if path == Path("-"):
        click.echo(text, nl=False)
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} is there already. Choose another file with --out.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another with --out.") from None
    note(f"Wrote {path}. Edit it, and then: closebell run {path} --data FOLDER")


def template(family: str, index: str) -> str:
    """A family's own keys are in `templates/FAMILY.toml` of the package that registers it."""
    package = family_type(family).__module__.partition(".")[0]
    own = files(package) / "templates" / f"{family}.toml"
    if not own.is_file():
        keys = ", ".join(family_type(family).definition_type.__struct_fields__)
        raise InputError(f"The package {package} has no template for {family}. Its keys are: {keys}.")
    # A JSON string is a TOML string too.
    names = f"id = {json.dumps(index, ensure_ascii=False)}\nfamily = {json.dumps(family)}\n\n"
    common = files("closebell") / "templates" / "common.toml"
    keys = own.read_text(encoding="utf-8") + common.read_text(encoding="utf-8")
    return f"{_SIMULATED}{_DEFAULTS}\n[[index]]\n{names}{keys}"


def _choices() -> str:
    width = max(map(len, gallery.entries()))
    lines = [f"  {name:{width}}  {gallery.summary(name)}" for name in gallery.entries()]
    return "\n".join([f"Families: {', '.join(sorted(installed_families()))}", "", "Gallery:", *lines])
