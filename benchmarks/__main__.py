"""Runs the named benchmarks, or all of them, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path


def main(names):
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    known = [file.stem for file in files if "\ndef main(" in file.read_text()]
    if unknown := set(names) - set(known):
        raise SystemExit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(known)}.")
    print(f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores")
    failed = []
    for name in names or known:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-c", f"from benchmarks.{name} import main; main()"]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


main(sys.argv[1:])
