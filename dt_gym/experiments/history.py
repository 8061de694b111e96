"""`history.json`: a training run's validations over time, and the draws that they were made on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..envs.setup import sampler_for
from ..errors import BadInput, about
from ..files import PathLike, read_json, write_json
from ..methods.registry import RUN_LOADER
from .validation_draws import METRICS, Draws, Validation, in_batch

FILE_NAME = "history.json"

MAX_DRAWS = 200
_DEVICE_SLOTS_PER_DRAW = 100
_MIX_OF_0_1 = ("paper", "crowded", "frugal", "long", "city")
"""The scenarios on which dt-gym 0.1 validated `--mix`. Its histories do not name their draws."""
_SAME_SCORE = 1e-3

_OUTCOMES = TypeAdapter(list[dict[str, list[float | None]]])


@dataclass(frozen=True)
class History:
    """One training run's learning curve."""

    file: Path
    points: list[dict[str, Any]]
    """Each has `steps`, `seconds`, the `METRICS`, `episodes`, and any numbers of the learner's."""
    draws: list[Draws]
    agent: dict[str, Any] | str | None
    """A name, or the training settings but for the seed. Runs that share it are seeds."""
    inferred: bool
    """Whether the file is of dt-gym 0.1, so that its draws were worked out from `run.json`."""

    @property
    def folder(self) -> Path:
        """The run's folder."""
        return self.file.parent


def write_history(
    folder: PathLike,
    points: Sequence[Mapping[str, Any]],
    validation: Validation,
    agent: Mapping[str, Any] | str | None = None,
) -> None:
    """Write a run's `history.json`, atomically."""
    draws = [one.to_dict() for one in validation.draws]
    write_json(Path(folder, FILE_NAME), {"agent": agent, "history": points, "validation": draws})


def read_history(run: PathLike) -> History:
    """Read the history in a run's folder, or a history file."""
    file = Path(run, FILE_NAME) if Path(run).is_dir() else Path(run)
    if not file.is_file():
        raise BadInput(
            f"{file}: no such file; give the folder of dt-gym train, of CurveCallback or of "
            "dt_gym.curve_recorder"
        )
    content = read_json(file)
    with about(file):
        points = content.get("history")
        if not isinstance(points, list) or not points:
            raise BadInput("holds no validations; give a training run's folder")
        if "validation" in content:
            draws, agent = _draws(content), content.get("agent")
        else:
            agent = resolve_name(RUN_LOADER)(file.parent).recipe
            draws = _validation_of_0_1(agent).draws
        if not isinstance(agent, dict | str | None):
            raise BadInput("agent is neither a name nor settings; restore the file")
        _require_sound(points, draws)
    return History(file, points, draws, agent, "validation" not in content)


def require_repeatable(run: History) -> None:
    """Refuse a run of dt-gym 0.1 unless its numbers are those of the draws inferred for it."""
    if not run.inferred:
        return
    agent = resolve_name(RUN_LOADER)(run.folder)
    validation = Validation(run.draws, [draws.suite() for draws in run.draws])
    score = validation.measure(in_batch(agent, **agent.config.playing))["score"]
    counts = [point["feasible"] * len(run.draws[0].feasible) for point in run.points]
    whole = len(run.draws) > 1 or all(abs(count - round(count)) < 1e-6 for count in counts)
    if not whole or abs(score - max(point["score"] for point in run.points)) > _SAME_SCORE:
        raise BadInput(
            "its history does not name its validation draws, and does not fit those of its "
            "run.json, as when a run was resumed with more steps or its trace has changed; train "
            "it again, or score it with evaluate"
        )


def training_validation(
    folder: PathLike, environments: Sequence[dict[str, Any]], steps: int, show: bool = True
) -> Validation:
    """Return the validation for a run of `steps`. A run that goes on keeps the draws it has."""
    file = Path(folder, FILE_NAME)
    if not file.is_file():
        return Validation.drawn(environments, _counts(environments, steps), show)
    draws = read_history(file).draws
    with about(file):
        if len(draws) != len(environments):
            raise BadInput("is of another run; restore the file")
        return Validation(draws, list(map(Draws.suite, draws, environments)))


def _counts(environments: Sequence[dict[str, Any]], steps: int) -> list[int]:
    """Return how many draws a run gets. Stored runs of dt-gym 0.1 rely on this formula."""
    # A short run should not wait for many bounds, and a bound takes about the square of the size.
    draws = min(MAX_DRAWS, 20 + steps / 5000) / len(environments) ** 0.5
    settings = [sampler_for(keywords).settings for keywords in environments]
    sizes = [max(s.slots * s.devices / _DEVICE_SLOTS_PER_DRAW, 1) for s in settings]
    return [max(int(draws / size**1.5), 2) for size in sizes]


def _validation_of_0_1(recipe: Mapping[str, Any]) -> Validation:
    scenarios = _MIX_OF_0_1 if recipe.get("mix") else recipe.get("across", ())
    shared = recipe["environment"]
    environments = [shared | {"scenario": name} for name in scenarios] or [shared]
    return Validation.drawn(environments, _counts(environments, recipe["steps"]), show=False)


def _draws(content: Mapping[str, Any]) -> list[Draws]:
    stored = content["validation"]
    if not isinstance(stored, list) or not stored or not all(isinstance(x, dict) for x in stored):
        raise BadInput("validation is not a list of draws; restore the file")
    with about("validation"):
        return [Draws(**one) for one in stored]


def _require_sound(points: Sequence[Any], draws: Sequence[Draws]) -> None:
    sizes = [dict.fromkeys(("delay_s", "return"), len(one.feasible)) for one in draws]
    for index, point in enumerate(points):
        flaw = BadInput(f"history[{index}] is not a whole validation; restore the file")
        if not isinstance(point, dict) or not isinstance(point.get("steps"), int):
            raise flaw
        if not all(isinstance(point.get(name, ""), int | float | None) for name in METRICS):
            raise flaw
        if point["feasible"] is None:
            raise flaw
        if "episodes" in point:
            try:
                episodes = _OUTCOMES.validate_python(point["episodes"], strict=True)
            except ValidationError:
                raise flaw from None
            if [{name: len(row) for name, row in one.items()} for one in episodes] != sizes:
                raise flaw
    if any(a["steps"] >= b["steps"] for a, b in pairwise(points)):
        raise BadInput("its steps do not rise; restore the file")
