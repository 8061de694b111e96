"""The numbers of one played episode, and their means. Rows, sweeps and curves all use these."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..envs.penalties import Penalties
from ..model.checker import PENALISED, Indicators, Verdict, check, indicators
from ..model.fields import Floats
from ..model.instance import Instance
from ..model.plan import Plan
from ..variants.record import EpisodeRecord

WEIGHTS = {kind: getattr(Penalties(), f"penalty_{kind}") for kind in ("flat", *PENALISED)}
"""The default penalties. Every return is worked out with these, so that methods compare."""

Totals = dict[str, list[float]]
"""Each mean as its sum and its count. Unlike means, these can be added over training seeds."""

_MEANS = (
    *("score", "feasible", "gap", "delay_s", "objective", "mean_return", *Indicators._fields),
    *(f"broke_{kind}{ending}" for kind in PENALISED for ending in ("", "_by")),
)
_MEASURE = "measure:"
"""A prefix for a variant's measures in `Totals`, as their names may equal those of ours."""


class EpisodeMetrics(NamedTuple):
    """One episode. Its delay, objective, gap, indicators and measures are set only if feasible."""

    score: float | None = 0.0
    """Lower bound / objective; 0 if the episode was not feasible, and None without a bound."""
    delay_s: float | None = None
    gap: float | None = None
    broken: Sequence[str] = ()
    indicators: Indicators | None = None
    bound_s: float | None = None
    """The lower bound of the objective, in the objective's unit."""
    objective: float | None = None
    """What is minimised: the delay, unless a variant says otherwise."""
    total_return: float | None = None
    costs: Mapping[str, float] = {}
    """By how much each kind of limit was broken, summed over the slots."""
    measures: Mapping[str, float] = {}
    """The sums of the numbers that a variant adds to `info`."""
    account: Verdict | EpisodeRecord | None = None
    """What happened in each slot, according to the checker or to a variant's environment."""
    instance: Instance | None = None

    @property
    def feasible(self) -> bool:
        """Whether the method gave a plan that broke no limit."""
        return self.delay_s is not None


def episode_metrics(
    instance: Instance | None,
    bound_s: float | None,
    plan: Plan | None,
    record: EpisodeRecord | None = None,
) -> EpisodeMetrics:
    """Return the numbers of an episode. `plan` is None if the method failed to give one.

    In the paper's model they come from the checker, and in a variant from the `record` of its
    environment. With a record, the instance may be None; there are then no indicators.
    """
    account: Verdict | EpisodeRecord
    if record is not None:
        account, costs = record, record.costs
        objective, measures = record.objective, record.measures
    elif plan is not None and instance is not None:
        account = check(instance, plan)
        costs, objective, measures = account.violations, account.delay_s, {}
    else:
        return metrics_from(bound_s, None)
    if account.broken:
        metrics = metrics_from(bound_s, None)
    else:
        metrics = metrics_from(bound_s, objective, delay_s=account.delay_s)
        metrics = metrics._replace(measures=_sums(measures))
        if instance is not None:
            found = indicators(instance, account.energy_j, account.delivered_bits)
            metrics = metrics._replace(indicators=found)
    return metrics._replace(
        broken=account.broken,
        total_return=float(rewards(account).sum()),
        costs=_sums(costs),
        account=account,
        instance=instance,
    )


def metrics_from(
    bound_s: float | None,
    objective: float | None,
    *,
    delay_s: float | None = None,
    total_return: float | None = None,
) -> EpisodeMetrics:
    """Return what follows from an episode's objective, which is None if it was not feasible.

    `delay_s` is needed only where the objective is something else.
    """
    score = gap = None
    if bound_s is not None:
        if objective is None:
            score = 0.0
        elif objective == 0:
            score, gap = 1.0, 0.0
        else:
            score = bound_s / objective
            gap = objective / bound_s - 1 if bound_s > 0 else None
    if objective is None or delay_s is None:
        delay_s = objective
    return EpisodeMetrics(
        score, delay_s, gap, bound_s=bound_s, objective=objective, total_return=total_return
    )


def rewards(account: Verdict | EpisodeRecord) -> Floats:
    """Return each slot's reward: what a variant paid, or else that of the default penalties."""
    if isinstance(account, EpisodeRecord):
        return account.rewards
    with np.errstate(over="ignore"):
        cost = sum(
            WEIGHTS["flat"] * (amount > 0) + WEIGHTS[kind] * amount
            for kind, amount in account.violations.items()
        )
        return np.asarray(-account.airtime_s.max(axis=1) / account.checked.slot_s - cost)


def average(episodes: Iterable[EpisodeMetrics]) -> dict[str, Any]:
    """Return the means of some episodes, under the names that they have in a `Row`.

    Each mean is over the episodes that have that number, and is None if none has. A variant's own
    measures are means over the feasible episodes, in the dictionary `measures`.
    """
    return means([totals(episodes)])


def totals(episodes: Iterable[EpisodeMetrics]) -> Totals:
    """Return the first half of `average`: the sum and the count behind each mean."""
    columns: dict[str, list[float]] = {name: [] for name in _MEANS}
    for episode in episodes:
        numbers: dict[str, float | None] = {
            "score": episode.score,
            "feasible": episode.feasible,
            "gap": episode.gap,
            "delay_s": episode.delay_s,
            "objective": episode.objective,
            "mean_return": episode.total_return,
        }
        if episode.indicators is not None:
            numbers |= episode.indicators._asdict()
        for kind, amount in episode.costs.items():
            numbers[f"broke_{kind}"] = kind in episode.broken
            numbers[f"broke_{kind}_by"] = amount if kind in episode.broken else None
        numbers |= {_MEASURE + name: value for name, value in episode.measures.items()}
        for name, value in numbers.items():
            column = columns.setdefault(name, [])
            if value is not None:
                column.append(value)
    return {name: [sum(column), len(column)] for name, column in columns.items()}


def means(parts: Iterable[Totals]) -> dict[str, Any]:
    """Return the second half of `average`: the means over all parts, such as training seeds."""
    sums, counts = defaultdict[str, float](float), defaultdict[str, float](float)
    for part in parts:
        for name, (total, count) in part.items():
            sums[name] += total
            counts[name] += count
    found: dict[str, Any] = {"measures": {}}
    for name, count in counts.items():
        # A variant may report a measure or a limit in only some episodes. It is 0 in the others,
        # so divide by all that were feasible (they have a delay), or had a plan (and a return).
        place, divisor = found, count
        if name.startswith(_MEASURE):
            place, divisor = found["measures"], counts["delay_s"]
        elif name.startswith("broke_") and f"{name}_by" in counts and count:
            divisor = counts["mean_return"]
        place[name.removeprefix(_MEASURE)] = sums[name] / divisor if divisor else None
    return found


def _sums(by_slot: Mapping[str, Floats]) -> dict[str, float]:
    with np.errstate(over="ignore"):
        return {name: float(values.sum()) for name, values in by_slot.items()}
