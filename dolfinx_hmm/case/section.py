"""One section of a case file, which knows its place for messages and records what was used."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.errors import InputError, suggestion
from dolfinx_hmm.readers.text import warn

REQUIRED: Any = object()


class _Placed(InputError):
    """An error that already names its file and table."""


def parameters_of(make: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Those that have a name, and are still open."""
    fixed = getattr(make, "keywords", {})
    every = inspect.signature(make).parameters.values()
    return {p.name: p for p in every if p.name not in fixed and p.kind is not p.VAR_KEYWORD}


class Section:
    """A TOML table. Defaults that are read are written into it, which resolves the case."""

    def __init__(self, data: Json, file: Path, name: str = "") -> None:
        self.data, self.file, self.name = data, file, name

    def __contains__(self, key: str) -> bool:
        return key in self.data

    @property
    def place(self) -> str:
        return f"{self.file} [{self.name}]" if self.name else str(self.file)

    def error(self, message: object) -> InputError:
        return _Placed(f"{self.place}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.place}: {message}")

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Name this table in the errors of the block."""
        try:
            yield
        except _Placed:
            raise
        except InputError as error:
            raise self.error(error) from error

    def allow(self, keys: Iterable[str]) -> None:
        known = list(keys)
        for key in self.data:
            if key not in known:
                raise self.error(f"Unknown key '{key}'. {suggestion(key, known)}")

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self.data:
            if default is REQUIRED:
                close = difflib.get_close_matches(key, self.data, n=1, cutoff=0.65)
                hint = f" Is '{close[0]}' meant to be '{key}'?" if close else " Add it."
                raise self.error(f"The key '{key}' is missing.{hint}")
            if default is None:
                return None
            self.data[key] = default
        return self.data[key]

    def given(self, keys: Iterable[str]) -> Json:
        """Those of the keys that it has, with their values."""
        return {key: self.data[key] for key in keys if key in self}

    def text(self, key: str) -> str:
        if not isinstance(value := self.get(key), str):
            raise self.error(f"{key} must be text in quotes, not {value!r}.")
        return value

    def path(self, key: str) -> Path:
        """A path relative to the case file, written with either kind of slash."""
        return self.file.parent / self.text(key).replace("\\", "/")

    def table(self, key: str, *, required: bool = True) -> "Section":
        if not isinstance(value := self.get(key, REQUIRED if required else {}), dict):
            raise self.error(f"{key} must be a table, not {value!r}.")
        return Section(value, self.file, f"{self.name}.{key}".lstrip("."))

    def tables(self, key: str) -> dict[str, "Section"]:
        """The tables [key.NAME], by name."""
        parent = self.table(key, required=False)
        return {name: parent.table(name) for name in parent.data}

    def build[T](self, make: Callable[..., T], also: str = "", **known: object) -> T:
        """Call `make`. Its parameters are the table's keys, but for those that a `partial` fixes.

        `known` are keys that the caller has interpreted. The words of `also` are read elsewhere.
        """
        keys = parameters_of(make)
        self.allow([*keys, *also.split()])
        required = [key for key, parameter in keys.items() if parameter.default is parameter.empty]
        arguments = {key: self.get(key) for key in required if key not in known}
        with self.blame():
            return make(**self.given(keys) | arguments | known)
