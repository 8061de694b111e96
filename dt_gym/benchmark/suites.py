"""Sets of instances with their lower bounds, and the seven that are frozen."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ..digests import code_digest
from ..errors import BadInput, Infeasible, NoPlanFound, unknown
from ..files import atomic
from ..methods.loading import load
from ..model.instance import Instance
from ..model.sampler import Episodes
from ..model.settings import Settings
from ..variants.variant import Variant

SIZES = {
    "paper": 100,
    "crowded": 100,
    "frugal": 100,
    "lossy": 100,
    "long": 30,
    "city": 10,
    "fresh": 100,
}
FOLDER = Path(__file__).parent / "data" / "suites"


@dataclass(frozen=True)
class Suite:
    """Instances to compare methods on. Only a frozen suite has a version, and can be ranked."""

    name: str
    instances: list[Instance]
    bounds_s: list[float | None]
    """Each instance's lower bound. Only a variant without a problem has None."""
    version: int | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    """How many instances are not in it, by cause: `infeasible`, or `gaps` in a trace."""

    variant: Variant | None = None
    """The model in which the instances are played; None for the paper's."""
    numbers: list[int] = field(default_factory=list)
    """Each instance's place among all that were drawn, before any was left out."""
    paper_bounds_s: list[float | None] = field(default_factory=list, compare=False)
    """For a variant without a problem, the bounds of the paper's model, once they are known."""

    def __post_init__(self) -> None:
        if not self.numbers:
            object.__setattr__(self, "numbers", list(range(len(self.instances))))

    @cached_property
    def hash(self) -> str:
        """SHA-256 of every limit and table of every instance, and of the bounds or the variant."""
        if self.variant is None:
            digest = hashlib.sha256(np.array(self.bounds_s, "<f8").tobytes())
        else:
            model = code_digest(self.variant.env_class), self.variant.settings, self.numbers
            digest = hashlib.sha256(json.dumps(model, sort_keys=True).encode())
        for instance in self.instances:
            for name, value in sorted(instance):
                # Leave out a `min_update` of 0, which limits nothing, so that stored hashes hold.
                if value is not None and (name != "min_update" or value):
                    digest.update(f"{name}{np.shape(value)}".encode())
                    digest.update(np.asarray(value, "<f8").tobytes())
        return digest.hexdigest()


@cache
def frozen_suite(name: str) -> Suite:
    """Return a shipped suite."""
    if name not in SIZES:
        raise unknown("suite", name, SIZES)
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as data:
        settings = Settings(**json.loads(data["settings"].item()))
        episodes = Episodes(*(data[array] for array in Episodes._fields))
        instances = [episodes.instance(i, settings) for i in range(len(episodes.gain))]
        return Suite(name, instances, data["bounds_s"].tolist(), data["version"].item())


def load_suite(name: str) -> Suite:
    """Return a shipped suite, such as `"paper"`: its `instances`, and their lower `bounds_s`."""
    if not isinstance(name, str):
        raise BadInput(f"the suite is a {type(name).__name__}; give its name: {', '.join(SIZES)}")
    suite = frozen_suite(name)
    # Copy the lists, so that a user who sorts or shuffles them cannot change what `evaluate` plays.
    return Suite(name, list(suite.instances), list(suite.bounds_s), suite.version)


def admit(instance: Instance) -> float | None:
    """Return a draw's lower bound, or None if `priced` finds no plan for it. Suites omit those.

    With sampled loss, the plan has to be feasible in expectation.
    """
    from ..optimum.bound import lower_bound

    try:
        bound_s = lower_bound(instance)
        load("priced").plan(instance.replace(loss_draws=None), first=True)
    except (Infeasible, NoPlanFound):
        return None
    return bound_s


def save_suite(suite: Suite, settings: Settings) -> None:
    """Freeze a suite that was drawn from `settings`."""
    with atomic(FOLDER / f"{suite.name}.npz") as draft:
        np.savez_compressed(
            draft,
            version=np.array(suite.version),
            settings=json.dumps(settings.to_dict()),
            bounds_s=np.array(suite.bounds_s),
            **Episodes.of(suite.instances)._asdict(),
        )
