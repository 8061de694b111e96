"""Recording a learning curve from a user's own training loop."""

import time
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..envs.setup import CHANGEABLE
from ..errors import BadInput, about, unknown
from ..files import PathLike, require_writable
from ..methods.options import Options
from .history import FILE_NAME, read_history, write_history
from .output import require_count
from .validation_draws import METRICS, Validation, one_by_one

EPISODES = 50


def curve_recorder(
    out: PathLike,
    *,
    name: str | None = None,
    episodes: int = EPISODES,
    resume: bool = False,
    overwrite: bool = False,
    shield: bool = False,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    **environment: Any,
) -> Callable[..., dict[str, Any]]:
    """Return a function `record(steps, policy, **numbers)` to call from any training loop.

    Each call scores the policy on fixed validation draws, adds that to the `history.json` that
    `curves` reads, and returns it. `policy` is any method that `evaluate` takes. `numbers`, such
    as a loss, are stored with it; `price_<kind>` and `failures_<kind>` are drawn as for our own
    learners. The time between the calls counts as training time. A call with the same `steps` as
    the last one replaces it.

    - `out`: the run's folder.
    - `name`: the curve's name. Runs that share it are seeds of one agent.
    - `episodes`: the number of validation draws.
    - `resume`: go on with the folder's history. `overwrite`: replace it.
    - `shield`, `actions`, `wrap`, `normalize`, `per_device`: how the policy plays, as for
      `evaluate`.
    - `environment`: the keywords of `DigitalTwin-v0` that it is trained on, such as `scenario`.
    """
    for key in sorted(environment.keys() - set(CHANGEABLE)):
        raise unknown("option", key, [*(curve_recorder.__kwdefaults__ or ()), *CHANGEABLE])
    require_count("episodes", episodes)
    if name is not None and not (isinstance(name, str) and name):
        raise BadInput(f"name is {name!r}; give some text")
    playing: dict[str, Any] = {"shield": shield, "actions": actions, "wrap": wrap}
    playing |= {"normalize": normalize, "per_device": per_device}
    Options(**playing)
    file = Path(out, FILE_NAME)
    if Path(out, "run.json").exists():
        raise BadInput(
            f"{out}: is a run of dt-gym train, with its own history; choose another folder"
        )
    if resume and overwrite:
        raise BadInput("give resume or overwrite, not both")
    if file.exists() and not (resume or overwrite):
        raise BadInput(
            f"{file}: exists; choose another folder, or give resume=True or overwrite=True"
        )
    validation, points = Validation.drawn([environment], [episodes], show=False), []
    if resume and file.exists():
        before = read_history(file)
        points, (draws, *_) = before.points, before.draws
        same = len(draws.checksums) == episodes and draws.agrees(validation.draws[0].checksums)
        if not same or before.agent != name:
            raise BadInput(
                f"{file}: has another name, episodes or environment; resume with the same"
            )
    require_writable(out)
    since = time.perf_counter()

    def record(steps: int, policy: Any, **numbers: float) -> dict[str, Any]:
        nonlocal since
        seconds = time.perf_counter() - since + (points[-1]["seconds"] if points else 0)
        latest = points[-1]["steps"] if points else 0
        if not isinstance(steps, Integral) or steps < latest:
            raise BadInput(
                f"steps is {steps!r:.40}; count on from {latest} in whole numbers (in "
                "Stable-Baselines3, with reset_num_timesteps=False), or start another run"
            )
        point = {"steps": int(steps), "seconds": seconds} | _plain(numbers)
        with about(f"validation at step {steps}"):
            point |= validation.measure(one_by_one(policy, **playing))
        points[:] = [*(earlier for earlier in points if earlier["steps"] < steps), point]
        write_history(out, points, validation, name)
        since = time.perf_counter()
        return {key: value for key, value in point.items() if key != "episodes"}

    return record


def _plain(numbers: dict[str, Any]) -> dict[str, float | None]:
    """Return a loop's own numbers as JSON holds them, with None for what is not finite."""
    plain = {}
    for name, value in numbers.items():
        if name in ("method", "seconds", "seeds", "episodes", *METRICS):
            raise BadInput(
                f"{name} is a column of the curve; record your number under another name"
            )
        number = value.item() if getattr(value, "ndim", None) == 0 else value
        if not isinstance(number, Real):
            raise BadInput(f"{name} is {value!r:.40}; record one number under each name")
        plain[name] = float(number) if abs(float(number)) < float("inf") else None
    return plain
