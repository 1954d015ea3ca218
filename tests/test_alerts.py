"""The shipped alert rules, the workers' metrics and the runbook agree."""

import re
from pathlib import Path

from closebell.cli.main import COMMANDS
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

ROOT = Path(__file__).parents[1]
RULES = (ROOT / "deploy/alerts.yml").read_text()
RUNBOOK = (ROOT / "docs/how-to/runbook.md").read_text()


def test_every_rule_uses_metrics_that_a_worker_has():
    families = Monitor(Settings.from_environment(environ={})).registry.collect()
    served = {family.name + ("_total" if family.type == "counter" else "") for family in families}
    used = set(re.findall(r"closebell_\w+", RULES))
    assert set() < used <= served


def test_every_alert_has_a_row_in_the_runbook_whose_commands_exist():
    assert re.findall(r"alert: (\w+)", RULES) == re.findall(r"^\| `(Closebell\w+)`", RUNBOOK, re.MULTILINE)
    commands = {name for group in COMMANDS.values() for name in group}
    assert set() < set(re.findall(r"`closebell ([\w-]+)", RUNBOOK)) <= commands
