"""Ctrl-C during a HiGHS search."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible(highs: Any) -> Iterator[None]:
    """Stop the search at its next callback, and raise `KeyboardInterrupt` once it has returned.

    Raised inside a callback, HiGHS would swallow it and report an error of its own.
    """
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    interrupting = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) is signal.default_int_handler
    ]
    highs.cbMipInterrupt.subscribe(lambda event: caught and event.interrupt())
    for number in interrupting:
        signal.signal(number, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        for number in interrupting:
            signal.signal(number, signal.default_int_handler)
        if caught:
            raise KeyboardInterrupt
