"""The arithmetic and the calendars that families share."""
