"""The program of the process in which Gmsh runs. It makes the calls that it is sent.

It is run by its path and imports nothing of the package, since that would start MPI.
"""

import functools
import importlib
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection


def _end_with_parent(parent: int) -> None:
    """A script may loop for ever, and a parent that is killed cannot stop it."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _answer(name: str, arguments: tuple, keywords: dict) -> tuple[bool, object]:
    """Whether the call worked, and its result or what went wrong."""
    module, *path = name.split(".")
    try:
        function = functools.reduce(getattr, path, importlib.import_module(module))
        return True, function(*arguments, **keywords)  # type: ignore[operator]
    except UnicodeDecodeError as error:
        # Gmsh takes all text for UTF-8, but passes on the file's bytes: a name, or a message.
        return name.endswith("Name"), error.object.decode("cp1252", errors="replace")
    except Exception as error:  # Gmsh raises no narrower kind.
        return False, str(error)


def _serve(descriptor: int, parent: int) -> None:
    # Ctrl-C is for the parent to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A program that a script starts must not hold the line open.
    os.set_inheritable(descriptor, False)
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()
    line = Connection(descriptor)
    sys.path[:] = line.recv()
    try:
        while True:
            line.send(_answer(*line.recv()))
    except (EOFError, OSError):
        os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), int(sys.argv[2]))
