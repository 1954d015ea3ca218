import logging

from closebell.stream.telemetry.logs import _Lines


def test_a_log_line_hides_secrets_and_stays_one_line():
    entry = logging.makeLogRecord({"msg": "sent s3cret\n\x1b[2J", "cause": "bad s3cret", "levelname": "INFO"})
    for as_json in (False, True):
        line = _Lines(as_json, ["s3cret"]).format(entry)
        assert line.isprintable()
        assert (line.count("***"), line.count("s3cret")) == (2, 0)
