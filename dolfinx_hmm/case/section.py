"""One section of a case file, which knows its place for messages and records what was used."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.errors import InputError, ModelWarning, suggestion

REQUIRED: Any = object()


class _Placed(InputError):
    """An error that already names its file and table."""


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
        warnings.warn(f"{self.place}: {message}", ModelWarning, stacklevel=2)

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

    def build[T](
        self, make: Callable[..., T], required: str, optional: str = "", also: str = ""
    ) -> T:
        """Call `make` with keys as arguments. Each list is of words; `also` are read elsewhere."""
        self.allow(f"{required} {optional} {also}".split())
        arguments = {key: self.get(key) for key in required.split()}
        arguments |= {key: self.data[key] for key in optional.split() if key in self}
        with self.blame():
            return make(**arguments)
