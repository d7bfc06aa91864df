"""The errors that a user is meant to read, and the checks that raise them."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The input is wrong. The message says where, and what to change."""


class ConvergenceError(RuntimeError):
    """An iteration did not converge.

    Attributes:
        result: What `solve` had computed until then.
    """

    result: Any = None  # a `Result`, which is defined far below this module


class Signalled(KeyboardInterrupt):
    """Another signal than Ctrl-C has asked the program to end."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal


class ModelWarning(UserWarning):
    """The run goes on, but its result may not mean what the user expects."""


@contextmanager
def noting_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Hold back the block's warnings until it ends, and then give a `ModelWarning` this prefix.

    The list gets their texts.
    """
    texts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
            yield texts
    finally:
        for one in caught:
            if issubclass(one.category, ModelWarning):
                texts.append(f"{prefix}{one.message}")
                warnings.warn(texts[-1], ModelWarning, stacklevel=4)
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    names = [str(name) for name in known]
    if close := difflib.get_close_matches(str(word), names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Known: {', '.join(names) or 'none'}."


def choice(name: str, value: object, known: Iterable[str]) -> str:
    """The value, if it is one of the known words."""
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, words)}")
    return value


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """The value, if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be finite, not {value}.")
    real = float(value)
    if not low <= real <= high:
        bound = f"at least {low:g}" if real < low else f"at most {high:g}"
        raise InputError(f"{name} must be {bound}, not {real:g}.")
    return real


def positive(name: str, value: object, high: float = math.inf) -> float:
    """The value, if it is a finite number above zero."""
    if (real := number(name, value, high=high)) <= 0:
        raise InputError(f"{name} must be positive, not {real:g}.")
    return real


def count(name: str, value: object, low: int = 1, high: int = 10**9) -> int:
    """The value, if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be from {low} to {high:,}, not {value}.")
    return int(value)


def interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    """The Ctrl-C behind an error, if there is one. Compiled code passes it on as a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A full disk's error names no file by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
