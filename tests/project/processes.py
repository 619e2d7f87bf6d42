"""Runs a script in a process of its own, which shares no state with the tests."""

import atexit
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.project.launcher import FORKS
from tests.project.tables import ROOT


def many_threads():
    """The environment without the limit that `conftest.py` sets on the libraries' threads."""
    return {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}


class Launcher:
    """Our end of `launcher.py`, in which of the optional packages only `extras` can be found."""

    def __init__(self, extras):
        self.log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-m", "tests.project.launcher", *extras],
            cwd=ROOT,
            env={**os.environ, "MPLBACKEND": "agg"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            text=True,
        )
        atexit.register(self.close)

    def close(self):
        with self.process, self.log:
            self.process.kill()

    def run(self, folder, arguments, console):
        arguments = [*map(str, arguments)]
        with tempfile.TemporaryDirectory() as scratch:
            outputs = [os.path.join(scratch, name) for name in ("stdout", "stderr")]
            for path in outputs:
                Path(path).touch()
            request = {"folder": str(folder), "arguments": arguments, "console": console}
            print(json.dumps(request | {"outputs": outputs}), file=self.process.stdin, flush=True)
            status = int(self.process.stdout.readline() or self.process.wait())
            stdout, stderr = (Path(path).read_text(console) for path in outputs)
        self.log.seek(0)  # What the imports said is a part of what each script says.
        return subprocess.CompletedProcess(arguments, status, stdout, self.log.read() + stderr)


launcher = cache(Launcher) if FORKS else Launcher


def run_script(folder, *arguments, extras=(), console="utf-8"):
    """As `python *arguments` in `folder`, where only these `extras` are installed."""
    return launcher(frozenset(extras)).run(folder, arguments, console)
