"""Prints the time that a long solve has taken so far."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..console import note

EVERY_S = 10.0


@contextmanager
def ticking(task: str, state: Callable[[], str] | None = None) -> Iterator[None]:
    """While the block runs, note its time and `state` every `EVERY_S` seconds."""
    started, done = time.monotonic(), threading.Event()

    def tick() -> None:
        while not done.wait(EVERY_S):
            detail = f", {state()}" if state else ""
            note(f"{task}: {time.monotonic() - started:.0f} s so far{detail}")

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        done.set()
