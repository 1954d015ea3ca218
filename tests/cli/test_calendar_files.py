"""`[[calendar]]` tables in definition files, and from Python."""

import pytest

import closebell
from closebell.errors import InputError
from tests.book.test_own_calendars import FORTNIGHT, MONDAY, SATURDAY, cash

TOML = """\
[[index]]
id = "X"
family = "basket"
rate = "R"
calendar = "OURS"

[[calendar]]
name = "OURS"
like = "24/5"
open = [2024-03-09]
closed = [2024-03-06]

[[closure]]
date = 2024-03-12
reason = "Invented"
calendar = "OURS"
"""


def test_it_comes_from_a_file_or_from_python_and_is_kept_in_the_state(tmp_path):
    rates = {"rates": [{"date": date, "symbol": "R", "value": 3.6} for date in FORTNIGHT]}
    (path := tmp_path / "defs.toml").write_text(TOML)
    from_file = closebell.run(path, rates, state=tmp_path / "state").series("X")
    assert [date.day for date in from_file] == [4, 5, 7, 8, 9, 11, 13, 14, 15]
    table = {"name": "OURS", "like": "24/5", "open": [SATURDAY], "closed": ["2024-03-06", "2024-03-12"]}
    assert closebell.run([cash(), table], rates).series("X") == from_file
    assert closebell.run({"index": [cash()], "calendar": [table]}, rates).series("X") == from_file
    assert closebell.run(cash(id="Y"), rates, state=tmp_path / "state").series("Y") == from_file
    assert closebell.explain("X", SATURDAY, state=tmp_path / "state").level == from_file[SATURDAY]


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ('"24/5"', '"XLONDON"', 9, "Did you mean 'XLON'?"),
        ("open =", "opened =", 10, "is not a known key"),
        ("2024-03-06", "2024-03-09", 11, "in both `open` and `closed`"),
        ("2024-03-06", "0224-03-06", 11, "Give dates in the 24/5 calendar"),
        ("open = [2024-03-09]", 'zone = "Asia/Kolkatta"', 10, "Did you mean 'Asia/Kolkata'?"),
        ("open = [2024-03-09]", "opens = 09:15:30", 10, "Give a whole minute"),
        ('R"\ncalendar = "OURS"', 'R"\ncalendar = "OUR"', 5, "Did you mean 'OURS'?"),
        ('rate = "R"', 'rate = "R"\nbase_date = 2024-03-06', 5, "when OURS is closed"),
        ('d"\ncalendar = "OURS"', 'd"\ncalendar = "OUR"', 13, "Did you mean 'OURS'?"),
        ("[[closure]]", '[[calendar]]\nname = "OURS"\nlike = "XNYS"\n[[closure]]', 14, "is also defined at"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, line, said):
    (path := tmp_path / "defs.toml").write_text(TOML.replace(old, new))
    with pytest.raises(InputError, match=f"defs.toml, line {line}: ") as refusal:
        closebell.run(path, {"rates": [{"date": MONDAY, "symbol": "R", "value": 3.6}]})
    assert said in str(refusal.value)


def test_a_sweep_runs_on_it(tmp_path):
    (path := tmp_path / "defs.toml").write_text(TOML)
    rates = {
        "rates": [{"date": date, "symbol": "R", "value": 36.0} for date in FORTNIGHT[:2] + FORTNIGHT[3:6]]
    }
    result = closebell.sweep(path, {"day_count": [360, 180]}, rates)
    assert list(result.dates)[-1] == SATURDAY
    assert list(result.levels[-1]) == pytest.approx([1000 * 1.001**3 * 1.002, 1000 * 1.002**3 * 1.004])
