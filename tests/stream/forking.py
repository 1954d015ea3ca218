"""Real processes, forked from one that has done the imports. Those take most of a command's time."""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import wait

_NURSERY = multiprocessing.get_context("forkserver")
_COMMANDS = ("worker", "define", "publish", "control", "status", "replay", "explain")
_FAMILIES = ("vol_blend", "balanced", "risk_control", "prism", "basket", "equity", "defined_outcome")
_NURSERY.set_forkserver_preload(
    [
        "closebell.stream.worker",
        *(f"closebell.cli.{name}" for name in _COMMANDS),
        *(f"closebell.families.{name}" for name in _FAMILIES),
    ]
)
# An exit code can be read only once, and starting a process looks for all of them.
_ONE_AT_A_TIME = threading.Lock()


def _become(module, arguments, environment, folder, logs):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for number, path in enumerate(logs, 1):
        with open(path, "a") as file:
            os.dup2(file.fileno(), number)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")


class Forked:
    """`python -m MODULE ARGUMENTS`, with the methods of `subprocess.Popen`. It appends to two files."""

    def __init__(self, module, arguments, *, env, cwd, stdout, stderr):
        self._arguments = (module, list(map(str, arguments)), dict(env), cwd, (stdout, stderr))
        self._process = _NURSERY.Process(target=_become, args=self._arguments, daemon=True)
        with _ONE_AT_A_TIME:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _ONE_AT_A_TIME:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if self.poll() is None and not wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self._arguments[1], timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
