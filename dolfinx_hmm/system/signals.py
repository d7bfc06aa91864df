"""A run ends in order when Ctrl-C or a scheduler tells it to."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from dolfinx_hmm.errors import Signalled

_STOPS = (signal.SIGTERM, signal.SIGHUP)


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # Only it gets signals.
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def stop_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP act like Ctrl-C, unless they are ignored."""

    def stop(number: int, _: object) -> None:
        raise Signalled(number)

    with _handled([n for n in _STOPS if signal.getsignal(n) == signal.SIG_DFL], stop):
        yield


@contextmanager
def signals_held() -> Iterator[None]:
    """Ctrl-C and its like take effect after the block. It must not wait for another rank."""
    held = [n for n in (signal.SIGINT, *_STOPS) if callable(signal.getsignal(n))]
    caught: list[int] = []
    try:
        with _handled(held, lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
