"""A learner's adaptive prices, one set for each scenario, in its checkpoint and its history."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from dt_gym.envs.prices import Prices

from .base import Tensors


def prices_state(prices: Sequence[Prices]) -> Tensors:
    """Return what a checkpoint keeps of the prices, if there are any."""
    return {"prices": np.array([[one.values, one.shares] for one in prices])} if prices else {}


def restore_prices(prices: Sequence[Prices], tensors: Tensors) -> None:
    """Load what `prices_state` returned."""
    for one, (values, shares) in zip(prices, tensors["prices"] if prices else (), strict=True):
        one.values[:], one.shares[:] = values, shares


def mean_report(prices: Sequence[Prices]) -> dict[str, float | None]:
    """Return each kind's price and share of failures, as means over the scenarios that have one."""
    reports, means = [one.report() for one in prices], {}
    for name in reports[0] if reports else ():
        known = [value for report in reports if (value := report[name]) is not None]
        means[name] = fmean(known) if known else None
    return means
