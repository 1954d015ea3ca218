import csv
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from closebell.cli.main import main
from tests.book.trackers import DAYS, tracker


class Folder:
    """A user's working folder. X starts at 1000 on A's second day, and follows it."""

    def __init__(self):
        self.define(tracker("X", "A"))
        Path("data").mkdir()

    def define(self, *definitions):
        tables = ("\n".join(f"{key} = {json.dumps(value)}" for key, value in d.items()) for d in definitions)
        Path("defs.toml").write_text("".join(f"[[index]]\n{table}\n" for table in tables))

    def closes(self, closes, first=0, extra=""):
        lines = "".join(f"{date},A,{close}\n" for date, close in zip(DAYS[first:], closes, strict=False))
        Path("data/prices.csv").write_text(f"date,symbol,close\n{lines}{extra}")

    def closebell(self, *arguments, exits=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    def run(self, *arguments, exits=0):
        return self.closebell("run", "defs.toml", "--data", "data", "--out", "out", *arguments, exits=exits)

    def table(self, name):
        with Path("out", name).open(newline="") as file:
            return list(csv.DictReader(file))

    def levels(self):
        return [(float(row["level"]), int(row["revision"])) for row in self.table("levels.csv")]

    def events(self, kind):
        events = map(json.loads, Path("out/events.jsonl").read_text().splitlines())
        return [event for event in events if event["type"] == kind]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Folder()
