"""A first run of the commands in another process.

The engine crashes on some lines, sound ones among them, and would take a notebook down with it.
The process is started once, and ends with its parent. It runs this file, and nothing of a script's.
"""

import atexit
import json
import os
import sys
from contextlib import suppress
from functools import cache
from subprocess import DEVNULL, PIPE, Popen
from threading import Lock

_LOCK = Lock()


@cache
def _process(parent: int) -> Popen[str]:
    """One for each `parent`, as a fork must not share the pipes."""
    process = Popen([sys.executable, __file__], stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True)
    atexit.register(lambda: _end(process) if os.getpid() == parent else None)
    return process


def _end(process: Popen[str]) -> None:
    process.kill()
    with suppress(OSError, ValueError):
        process.communicate()


def first_to_crash(commands: list[str]) -> int | None:
    """The index of the command at which the engine crashes, if it does."""
    with _LOCK:
        process, reached, finished = _process(os.getpid()), None, False
        assert process.stdin
        assert process.stdout
        try:
            with suppress(OSError):
                print(json.dumps(commands), file=process.stdin, flush=True)
            for line in process.stdout:
                if finished := line == "@done\n":
                    return None
                reached = int(line[1:]) if line.startswith("@") else reached
            return reached
        finally:
            if not finished:
                _end(process)
                _process.cache_clear()


def _serve() -> None:
    from engine import empty_engine, run

    for request in sys.stdin:
        with empty_engine() as engine:
            for index, command in enumerate(json.loads(request)):
                print(f"\n@{index}", flush=True)
                if run(engine, command) and command != "solve":
                    break
        print("\n@done", flush=True)


if __name__ == "__main__":
    _serve()
