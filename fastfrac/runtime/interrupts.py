"""Choosing the moment at which Ctrl-C takes effect."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def handled_by(handler: Callable[[int, FrameType | None], object], numbers: Iterable[int]) -> Iterator[None]:
    """Only the main thread gets signals, so on another this does nothing.

    A signal that the process ignores, as a script's background job does Ctrl-C, stays ignored. A handler that was
    set outside Python stays too, as it could not be put back.
    """
    is_main = threading.current_thread() is threading.main_thread()
    heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    previous = {number: signal.signal(number, handler) for number in heeded if is_main}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Run Python's handlers of the stop signals after the block. If the block raises, its error takes their place."""
    handlers = {int(number): handler for number in STOP_SIGNALS if callable(handler := signal.getsignal(number))}
    received: list[int] = []
    with handled_by(lambda number, _: received.append(number), handlers):
        yield
    for number in received:
        handlers[number](number, None)
