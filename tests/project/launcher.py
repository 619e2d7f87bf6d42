"""Runs scripts as `python script.py` would, each in a fork of a process that has made the imports.

Importing PennyLane takes longer than most scripts do. `processes.py` starts this program, writes a
request on each line, and reads back each exit status.
"""

import gc
import importlib
import json
import os
import runpy
import sys

from tests.project.lean import hide_extras

FORKS = sys.platform == "linux"
"""Elsewhere a fork is missing or unsafe, so a launcher runs one script and ends with it."""


def next_request():
    """Returns in the process that is to run the script."""
    for line in sys.stdin:
        if not FORKS or not (child := os.fork()):
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    sys.exit()


def run(folder, arguments, console, outputs):
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY), stream.fileno())
        stream.reconfigure(encoding=console, errors=stream.errors)
    os.chdir(folder)
    sys.argv, sys.path[0] = arguments, os.path.dirname(arguments[0])
    runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    hide_extras(keep=sys.argv[1:])
    gc.disable()
    importlib.import_module("pennylane_flo")
    gc.freeze()
    gc.enable()
    run(**next_request())
