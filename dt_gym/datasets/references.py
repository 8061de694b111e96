"""The two returns between which Minari's `get_normalized_score` scales a return."""

from contextlib import suppress
from statistics import fmean
from typing import Any

import numpy as np

from ..console import note
from ..errors import Infeasible
from ..methods.solve import bound_if_known
from ..model.instance import Instance

_DEVICE_SLOTS = 3000
_FEWEST, _MOST = 2, 30
"""The references average as many episodes as have `_DEVICE_SLOTS` in all, within these limits."""


def reference_returns(env: Any, time_limit_s: float | None) -> dict[str, Any]:
    """Return, as Minari's keywords, the mean return of random actions and that of the lower bound.

    The episodes are those of the seeds from 0, so all datasets of one environment share them.
    """
    settings = env.unwrapped.settings
    count = int(np.clip(_DEVICE_SLOTS // (settings.devices * settings.slots), _FEWEST, _MOST))
    rng, lowest, instances = np.random.default_rng(0), [], []
    for seed in range(count):
        env.reset(seed=seed)
        actions = rng.uniform(-1, 1, (settings.slots, *env.action_space.shape)).astype(np.float32)
        lowest.append(sum(env.step(action)[1] for action in actions))
        instances.append(env.unwrapped.instance)
    highest = -_mean_bound_s(instances, time_limit_s) / settings.slot_s
    if not fmean(lowest) < highest:
        note("no lower bound can serve as a reference, so a normalised score of 1 is a return of 0")
        highest = 0.0
    return {
        "ref_min_score": fmean(lowest),
        "ref_max_score": highest,
        "num_episodes_average_score": count,
    }


def _mean_bound_s(instances: list[Instance], time_limit_s: float | None) -> float:
    """Return the mean bound of those that may be feasible, or NaN if it cannot be had."""
    bounds_s = []
    for instance in instances:
        with suppress(Infeasible):
            if (bound_s := bound_if_known(instance, time_limit_s)) is None:
                return np.nan
            bounds_s.append(bound_s)
    return fmean(bounds_s or [np.nan])
