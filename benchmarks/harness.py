"""What every benchmark shares: timing, running a whole process, and the rows of the report."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass


@dataclass
class Process:
    seconds: float
    peak_mb: float
    stdout: str


def timed(work, *arguments):
    """The seconds that `work` takes, and what it gives."""
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def run_python(*arguments):
    """Run a whole Python process, from its start to its exit."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if child.returncode:
            raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{stderr.read()}")
        return Process(
            seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), stdout.read()
        )


def agree(holds, what):
    """A figure counts only if both sides gave the same answers."""
    if not holds:
        raise SystemExit(f"The answers differ: {what}")


def row(work, ours, peer, ratio, target="", met=None):
    """Print one result. All but `met` are text; `met` is None where there is no target."""
    verdict = "" if met is None else f"  [target: {target}: {'met' if met else 'MISSED'}]"
    print(
        f"{work}\n    Closebell: {ours}\n    Beside:    {peer}\n    Ratio:     {ratio}{verdict}", flush=True
    )
