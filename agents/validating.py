"""How a run's policy is validated: in the fast batch, inside its `wrap`, or in its `env_class`."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from dt_gym.benchmark.suites import Suite
from dt_gym.experiments.validation_draws import Validation, in_batch, means, one_by_one, outcomes
from dt_gym.model.checker import check

from .agent import Policy
from .environments import single_maker
from .user_code import resolve


def validate(policy: Policy, validation: Validation) -> dict[str, Any]:
    """Return a point of the history. Its return is never the one that a `wrap` pays."""
    config = policy.config
    if config.env_class:
        return _in_own_class(policy, validation.suites)
    if config.wrap:
        # As `evaluate` will play it, so a wrapper that reads later slots fails before training.
        wrap = resolve(config.wrap, "wrap")
        return validation.measure(one_by_one(policy.__call__, wrap=wrap, **config.playing))
    return validation.measure(in_batch(policy, **config.playing))


def merit(point: dict[str, Any], own_class: bool) -> tuple[float, ...]:
    """Return what the best weights are chosen by. A class of the user's states its own goal."""
    return (point["return"],) if own_class else (point["score"], point["return"])


def _in_own_class(policy: Policy, suites: Sequence[Suite]) -> dict[str, Any]:
    """Play a subclass of `PlainEnv`. It has a score only if the checker agrees with its steps."""
    config = policy.config
    make = single_maker(config.wrap, config.env_class, {})
    played, episodes, same_model = [], [], True
    for keywords, suite in zip(config.environments, suites, strict=True):
        env = make(**keywords)
        own = [_episode(policy, env, instance) for instance in suite.instances]
        same_model &= all(one["same_model"] for one in own)
        episodes.append(outcomes(suite, [x["plan"] for x in own], [x["return"] for x in own]))
        played.append(own)
    if same_model:
        return means([suite.bounds_s for suite in suites], episodes) | {"episodes": episodes}

    def mean(name: str, counts: Callable[[Any], bool] = lambda _: True) -> float | None:
        parts = [[one[name] for one in own if counts(one)] for own in played]
        return fmean(map(fmean, filter(None, parts))) if any(parts) else None

    delay_s = mean("delay_s", lambda one: one["feasible"])
    point = {"score": None, "feasible": mean("feasible"), "gap": None, "delay_s": delay_s}
    return point | {"return": mean("return")}


def _episode(policy: Policy, env: Any, instance: Any) -> dict[str, Any]:
    observation, _ = env.reset(options={"instance": instance})
    total, infos = 0.0, []
    for _ in range(instance.slots):
        observation, _, _, _, info = env.step(policy(observation))
        total += env.get_wrapper_attr("true_reward")
        infos.append(info)
    plan, feasible = env.unwrapped.plan(), bool(infos[-1]["feasible"])
    verdict, delay_s = check(instance, plan), sum(info["delay_s"] for info in infos)
    same_model = (
        feasible == (not verdict.broken)
        and np.isclose(delay_s, verdict.delay_s)
        and np.allclose([info["accuracy"] for info in infos], verdict.accuracy)
    )
    own = {"plan": plan, "return": total, "delay_s": delay_s, "feasible": feasible}
    return own | {"same_model": same_model}
