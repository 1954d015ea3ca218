"""Two indices' outputs, and an explanation that waits for the test."""

import datetime as dt
import os
import time

from closebell.errors import InputError
from closebell.messages.explanation import Explanation

ODD = '=1+1,"a/b" {c}%é?'
THURSDAY, FRIDAY = dt.date(2024, 2, 29), dt.date(2024, 3, 1)


def explain(gate, index, date, revision):
    """Runs in the explainer's process. It signs in, then waits for the test to open the gate."""
    (gate.parent / f"started-{os.getpid()}-{time.monotonic_ns()}").touch()
    while not gate.exists():
        time.sleep(0.02)
    if index == ODD:
        raise InputError("The journal has no such level.")
    return Explanation(
        index=index, date=date, level=1.0, revision=revision, status="ok", definition={}, inputs=[], steps=[]
    )
