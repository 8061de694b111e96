"""`dt-gym compile`: compile all of dt-gym's Numba code now, so that no later run waits for it."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from typing import Annotated

from typer import Option

from ..console import progress
from ..errors import BadInput
from .options import Json
from .output import report

_REMEDY = "set NUMBA_CACHE_DIR to a writable folder with room, here and for later runs"


def command(
    jobs: Annotated[
        int | None, Option(min=1, help="How many processes compile.", show_default="all cores")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compile every kind of action and the solver now, so that no later run waits for it."""
    import joblib

    from ..envs.kernel.jit import require_compiler
    from ..numba_cache import folders

    require_compiler()
    folder, parts = folders().writable, _parts()
    if folder is None:
        raise BadInput(f"no folder for compiled code can be written; {_REMEDY}")
    workers = min(jobs or joblib.cpu_count(), len(parts))
    run = joblib.Parallel(workers, batch_size=1, return_as="generator_unordered")
    errors: list[str] = []
    with progress("compiling", len(parts)) as set_done:
        for done, part_errors in enumerate(run(map(joblib.delayed(_compile), parts)), 1):
            errors += part_errors
            set_done(done)
    if errors:
        raise BadInput(f"{folder}: cannot be written ({errors[0]}); {_REMEDY}")
    report({"folder": str(folder)}, as_json)


def _parts() -> list[Callable[[], None]]:
    """Return calls that together use all compiled code, the slowest to compile first.

    One environment and a batch share almost no code. They alternate, so that two processes seldom
    wait for each other.
    """
    from ..optimum.interior_point.solver import compile_solver

    kinds = [
        partial(_take_a_step, batch, actions, shield, physical)
        for actions, shield, physical in [
            ("targets", False, False),
            ("raw", True, False),
            ("raw", False, False),
            ("raw", False, True),
            ("raw", True, True),
            ("pick", False, False),
        ]
        for batch in (2, 1)
    ]
    return [*kinds[:2], compile_solver, *kinds[2:], _draw_a_large_batch]


def _compile(part: Callable[[], None]) -> list[str]:
    """Run a part, and return why its code could not be kept, if so."""
    from ..numba_cache import write_errors

    with redirect_stderr(io.StringIO()):  # The progress bar takes the place of the notes.
        part()
    return write_errors


def _take_a_step(batch: int, actions: str, shield: bool, physical: bool) -> None:
    import numpy as np

    from ..envs.simulator import Simulator
    from ..model.sampler import Episodes, draw

    instance, simulator = draw(seed=0, devices=1), Simulator(batch, actions=actions)
    simulator.begin(Episodes.of([instance] * batch), instance)
    simulator.advance(np.zeros((batch, 1 if actions == "pick" else 3)), physical, shield)


def _draw_a_large_batch() -> None:
    import numpy as np

    from ..envs.copies import BulkFeed
    from ..model.sampler import Sampler
    from ..model.settings import Settings

    feed = BulkFeed(Sampler(Settings(devices=100, slots=1000)), [np.random.default_rng(0)], 1)
    for _ in range(2):  # The first batch is always drawn by NumPy.
        feed.next()
