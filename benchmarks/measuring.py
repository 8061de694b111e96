"""What the benchmark scripts share: timing, and printing a figure beside its target."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any


def seconds(work: Callable[[], Any]) -> float:
    """Return how long one call takes."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def fastest(works: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """Return each work's best time. They take turns, so that a slow spell hits all alike."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in times) for name in works}


def peak_bytes(work: Callable[[], Any]) -> int:
    """Return the most memory that Python and NumPy hold at once during a call."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(
    what: str,
    value: float,
    layout: str = ".2f",
    at_most: float | None = None,
    at_least: float | None = None,
) -> None:
    """Print a figure, and whether it meets its target if it has one."""
    verdict = ""
    if at_most is not None:
        verdict = f"{'met' if value <= at_most else 'MISSED'}: at most {at_most:{layout}}"
    if at_least is not None:
        verdict = f"{'met' if value >= at_least else 'MISSED'}: at least {at_least:{layout}}"
    print(f"{what:<62}{value:>12{layout}}   {verdict}".rstrip(), flush=True)
