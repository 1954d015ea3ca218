"""Writes the NYSE table that Closebell ships, from exchange_calendars. Run it when that library learns a closure."""

from pathlib import Path

import exchange_calendars

from closebell.quant import calendars

if __name__ == "__main__":
    closed, early = calendars.irregular_days(calendars.library_calendar("XNYS"))
    lines = sorted([*map(str, closed), *(f"{day} {time:%H:%M}" for day, time in early.items())])
    version = exchange_calendars.__version__
    header = f"# NYSE weekdays that are closed, or close early at the time given. From exchange_calendars {version}."
    Path(calendars.__file__).with_name("xnys.txt").write_text("\n".join([header, *lines, ""]))
