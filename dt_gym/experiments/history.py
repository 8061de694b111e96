"""`history.json`: a training run's validations over time, and the draws that they were made on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..envs.setup import sampler_for
from ..errors import BadInput, about
from ..files import PathLike, read_json, write_json
from ..methods.identity import Identity
from ..methods.loading import load
from ..methods.options import PlayOptions
from ..user_files import file_digest
from ..variants.variant import Variant
from .validation import METRICS, Validation
from .validation_draws import Draws

FILE_NAME = "history.json"

MAX_DRAWS = 200
MAX_DRAWS_IN_A_VARIANT = 50
"""Fewer, as a variant plays its episodes one by one, and its bound takes longer."""
_DEVICE_SLOTS_PER_DRAW = 100
_MIX_OF_0_1 = ("paper", "crowded", "frugal", "long", "city")
"""The scenarios on which dt-gym 0.1 validated `--mix`. Its histories do not name their draws."""
_SAME_SCORE = 1e-3

_OUTCOMES = TypeAdapter(list[dict[str, list[float | None]]])
_IDENTITY = TypeAdapter(Identity)


@dataclass(frozen=True)
class History:
    """One training run's learning curve."""

    file: Path
    points: list[dict[str, Any]]
    """Each has `steps`, `seconds`, the `METRICS`, `episodes`, and any numbers of the learner's."""
    draws: list[Draws]
    agent: dict[str, Any] | str | None
    """The name that the user gave, or the settings of `train` without the seed."""
    identity: Identity
    """What tells the run from a copy of it, and from the runs of other agents."""
    inferred: bool
    """Whether the file is of dt-gym 0.1, so that its draws were worked out from `run.json`."""

    @property
    def folder(self) -> Path:
        """The run's folder."""
        return self.file.parent

    @property
    def trained_in(self) -> str | None:
        """The stored name of the run's `env_class`, if it has one."""
        in_recipe = self.agent.get("env_class") if isinstance(self.agent, dict) else None
        return self.draws[0].env_class or in_recipe


def write_history(
    folder: PathLike,
    points: Sequence[Mapping[str, Any]],
    validation: Validation,
    agent: Mapping[str, Any] | str | None = None,
    identity: Identity | None = None,
) -> None:
    """Write a run's `history.json`, atomically."""
    content = {"agent": agent, "identity": identity and identity._asdict(), "history": points}
    content["validation"] = [one.to_dict() for one in validation.draws]
    write_json(Path(folder, FILE_NAME), content)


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
        identity, inferred = _identity(content, file), "validation" not in content
        agent = identity.recipe if inferred else content.get("agent")
        if not isinstance(agent, dict | str | None):
            raise BadInput("agent is neither a name nor settings; restore the file")
        draws = _validation_of_0_1(identity.recipe).draws if inferred else _draws(content)
        _require_sound(points, draws)
    return History(file, points, draws, agent, identity, inferred)


def require_repeatable(run: History) -> None:
    """Refuse a run of dt-gym 0.1 unless its numbers are those of the draws inferred for it."""
    if not run.inferred:
        return
    validation = Validation(run.draws, [draws.suite() for draws in run.draws])
    score = validation.measure(run.folder, PlayOptions())["score"]
    counts = [point["feasible"] * len(run.draws[0].feasible) for point in run.points]
    whole = len(run.draws) > 1 or all(abs(count - round(count)) < 1e-6 for count in counts)
    if not whole or abs(score - max(point["score"] for point in run.points)) > _SAME_SCORE:
        raise BadInput(
            "its history does not name its validation draws, and does not fit those of its "
            "run.json, as when a run was resumed with more steps or its trace has changed; train "
            "it again, or score it with evaluate"
        )


def training_validation(
    folder: PathLike,
    environments: Sequence[dict[str, Any]],
    steps: int,
    show: bool = True,
    variant: Variant | None = None,
    class_name: str | None = None,
) -> Validation:
    """Return the validation for a run of `steps`. A resumed run keeps the draws that it has."""
    file = Path(folder, FILE_NAME)
    if not file.is_file():
        most = MAX_DRAWS if variant is None else MAX_DRAWS_IN_A_VARIANT
        environments = [_as_trained(keywords, variant) for keywords in environments]
        counts = _counts(environments, steps, most)
        return Validation.drawn(environments, counts, show, variant, class_name)
    draws = read_history(file).draws
    if draws[0].env_class:  # The draws of dt-gym 0.2 follow from the run's keywords alone.
        environments = [_as_trained(keywords, variant) for keywords in environments]
    with about(file):
        if len(draws) != len(environments):
            raise BadInput("is of another run; restore the file")
        suites = [one.suite(own, variant) for one, own in zip(draws, environments, strict=True)]
    return Validation(draws, suites)


def _as_trained(keywords: dict[str, Any], variant: Variant | None) -> dict[str, Any]:
    """Return a run's keywords, with any settings that the `__init__` of its class adds."""
    if variant is None:
        return keywords
    setup = variant.make(**keywords).setup
    if setup.sampler == sampler_for(keywords):
        return keywords
    return {"scenario": setup.scenario, **setup.keywords}


def _identity(content: Mapping[str, Any], file: Path) -> Identity:
    """Return the stored identity. An older history has none, but its run's folder may."""
    if stored := content.get("identity"):
        try:
            identity = _IDENTITY.validate_python(stored)
        except ValidationError:
            raise BadInput("identity is damaged; restore the file") from None
    elif all(file.with_name(name).is_file() for name in ("run.json", "weights.safetensors")):
        identity = load(file.parent).identity
    else:
        identity = Identity()
    return identity if identity.run else identity._replace(code=file_digest(file))


def _counts(environments: Sequence[dict[str, Any]], steps: int, most: int) -> list[int]:
    """Return how many draws a run gets. Stored runs of dt-gym 0.1 rely on this formula."""
    # Fewer for a short run, and for large instances: a bound's time grows with the size squared.
    draws = min(most, 20 + steps / 5000) / len(environments) ** 0.5
    settings = [sampler_for(keywords).settings for keywords in environments]
    sizes = [max(s.slots * s.devices / _DEVICE_SLOTS_PER_DRAW, 1) for s in settings]
    return [max(int(draws / size**1.5), 2) for size in sizes]


def _validation_of_0_1(recipe: Mapping[str, Any] | None) -> Validation:
    if recipe is None:
        raise BadInput("does not name its draws; keep it beside its run.json and its weights")
    scenarios = _MIX_OF_0_1 if recipe.get("mix") else recipe.get("across", ())
    shared = recipe["environment"]
    environments = [shared | {"scenario": name} for name in scenarios] or [shared]
    counts = _counts(environments, recipe["steps"], MAX_DRAWS)
    return Validation.drawn(environments, counts, show=False)


def _draws(content: Mapping[str, Any]) -> list[Draws]:
    stored = content["validation"]
    if not isinstance(stored, list) or not stored or not all(isinstance(x, dict) for x in stored):
        raise BadInput("validation is not a list of draws; restore the file")
    with about("validation"):
        return [Draws(**one) for one in stored]


def _require_sound(points: Sequence[Any], draws: Sequence[Draws]) -> None:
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
            if len(episodes) != len(draws) or not all(map(_is_whole, episodes, draws)):
                raise flaw
    if any(a["steps"] >= b["steps"] for a, b in pairwise(points)):
        raise BadInput("its steps do not rise; restore the file")


def _is_whole(outcomes: Mapping[str, list[Any]], draws: Draws) -> bool:
    numbers = outcomes.get("number", draws.feasible)
    needed = {"delay_s", "return", "bound_s"} if "number" in outcomes else {"delay_s", "return"}
    same_length = all(len(column) == len(numbers) for column in outcomes.values())
    return needed <= outcomes.keys() and same_length and None not in numbers
