"""The user's Python files. Loading one runs it."""

import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from dolfinx_hmm.errors import InputError, suggestion
from dolfinx_hmm.materials.points import users_error
from dolfinx_hmm.readers.text import read_text


def load_names(path: Path, *names: str) -> list[Any]:
    """Run a file as a module, with its neighbours importable, and take some of its names."""
    source, module = read_text(path), types.ModuleType(f"_dolfinx_hmm_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look for it there.
    cloudpickle.register_pickle_by_value(module)  # Another process cannot import it.
    sys.path.insert(0, folder := str(path.parent))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise users_error(error) from error
    finally:
        sys.path.remove(folder)
    for name in names:
        if not hasattr(module, name):
            public = [k for k, v in vars(module).items() if callable(v) and k[0] != "_"]
            raise InputError(f"{path} defines no '{name}'. {suggestion(name, public)}")
    return [getattr(module, name) for name in names]
