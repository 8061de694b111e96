"""Sealed runs, whose instances are new and secret: drawing them, and checking stored ones."""

import numpy as np

from ..console import note, progress
from ..envs.penalties import Penalties
from ..errors import BadInput, Infeasible, about, unknown
from ..methods.options import SourceOptions
from ..model.instance import Instance
from ..model.sampler import Sampler
from ..model.settings import Settings, scenario_settings
from ..optimum.bound import lower_bound
from .results import Result
from .suites import SIZES, Suite, admit

_ROUNDING = 5e-4
"""How far a bound may differ from one processor or solver release to another."""

_checked: set[str] = set()


def sealed_scenario(source: SourceOptions) -> str:
    """Return the suite from whose scenario a sealed run draws, refusing any other source."""
    name = source.suite or source.environment.get("scenario", "paper")
    others = source.environment.keys() - {"scenario", *Penalties.model_fields}
    if source.env_class is not None:
        raise BadInput("a sealed run is of the paper's model; leave out env_class or sealed")
    if source.instances is not None or others or source.environment.get("scenario", name) != name:
        raise BadInput(
            "a sealed run draws from a suite's scenario; leave out instances, trace and settings"
        )
    if name not in SIZES:
        raise unknown("suite", name, SIZES)
    return name


def draw_sealed(name: str, count: int | None) -> Suite:
    """Draw instances that nobody can predict, leaving out what the frozen suites leave out."""
    sampler, count = Sampler(scenario_settings(name)), count or SIZES[name]
    sampler.require_room(count)
    instances: list[Instance] = []
    bounds_s: list[float | None] = []
    left_out = 0
    with progress("sealed instances", count) as done:
        while len(instances) < count:
            instance = sampler.instance(None)
            if (bound_s := admit(instance)) is None:
                left_out += 1
            else:
                instances.append(instance)
                bounds_s.append(bound_s)
            done(len(instances))
    if left_out:
        note(f"left out {left_out} draws with no known feasible plan")
    return Suite(name, instances, bounds_s, left_out={"no_plan": left_out})


def stored_suite(result: Result) -> Suite:
    """Return a sealed result's instances, once they fit its scenario and their bounds are proven.

    A stated bound may be lower than the one found here, as that only lowers the score.
    """
    suite = Suite(result.suite, result.instances or [], list(result.bounds_s or []))
    if suite.hash != result.suite_hash:
        raise BadInput(
            "its instances or bounds are not those of its run; evaluate the method again"
        )
    if (key := f"{suite.name} {suite.hash}") not in _checked:
        settings = scenario_settings(suite.name)
        for index, (instance, bound_s) in enumerate(
            zip(suite.instances, result.bounds_s or [], strict=True)
        ):
            with about(f"instances[{index}]"):
                _require_of(settings, instance)
                _require_bound(instance, bound_s)
        _checked.add(key)
    return suite


def _require_of(settings: Settings, instance: Instance) -> None:
    same = all(np.array_equal(v, getattr(instance, k)) for k, v in settings.limits().items())
    if not same or (instance.loss_draws is not None) != (settings.loss == "sampled"):
        raise BadInput("has other limits than the suite's scenario; evaluate the method again")


def _require_bound(instance: Instance, stated_s: float) -> None:
    try:
        found_s = lower_bound(instance)
    except Infeasible:
        raise BadInput("has no feasible plan; evaluate the method again") from None
    if stated_s > found_s * (1 + _ROUNDING):
        raise BadInput(
            f"the stated bound is {stated_s} s, but only {found_s} s can be proven; "
            "evaluate the method again"
        )
