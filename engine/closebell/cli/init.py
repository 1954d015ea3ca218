"""`closebell init`: a commented definition to start from."""

import json
from importlib.resources import files
from pathlib import Path

import click

from closebell.cli.terminal import note
from closebell.errors import InputError, suggest
from closebell.families.definition import Definition
from closebell.families.registry import family_type, installed_families

_HEADING = """\
# Its inputs are the simulated ones that `closebell demo` writes: put your own symbols in their place.
# A key that is commented out shows its default, or an example where it has none.

[[index]]
"""


@click.command()
@click.argument("family", required=False)
@click.option("--id", "index", default="MINE", show_default=True, help="The index's id.")
@click.option("--out", type=Path, metavar="FILE", help="Where it goes, or - to print it.  [FAMILY.toml]")
def init(family: str | None, index: str, out: Path | None) -> None:
    """Write a commented definition for a family, with every key that it takes."""
    if family is None:
        raise InputError(f"Name a family. {suggest('', installed_families())}")
    text = template(family, index)
    path = out or Path(f"{family}.toml")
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
    Definition(id=index or " ", family=family).check()
    own = files(package) / "templates" / f"{family}.toml"
    if not own.is_file():
        keys = ", ".join(family_type(family).definition_type.__struct_fields__)
        raise InputError(f"The package {package} has no template for {family}. Its keys are: {keys}.")
    # A JSON string is a TOML string too.
    names = f"id = {json.dumps(index, ensure_ascii=False)}\nfamily = {json.dumps(family)}\n\n"
    common = files("closebell") / "templates" / "common.toml"
    return _HEADING + names + own.read_text(encoding="utf-8") + common.read_text(encoding="utf-8")
