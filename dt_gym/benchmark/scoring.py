"""The score and the return of one episode, worked out from its plan by the checker."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ..envs.penalties import Penalties
from ..model.checker import PENALISED, Indicators, Verdict, check
from ..model.fields import Floats
from ..model.instance import Instance
from ..model.plan import Plan

WEIGHTS = {kind: getattr(Penalties(), f"penalty_{kind}") for kind in ("flat", *PENALISED)}
"""The default penalties. Every return is worked out with these, so that methods compare."""


class Score(NamedTuple):
    """One episode. `delay_s`, `gap` and `indicators` are None unless it was feasible."""

    score: float = 0.0
    delay_s: float | None = None
    gap: float | None = None
    broken: Sequence[str] = ()
    indicators: Indicators | None = None
    bound_s: float | None = None
    verdict: Verdict | None = None
    """None if the method gave no plan."""


def score_plan(instance: Instance, bound_s: float, plan: Plan | None) -> Score:
    """Score lower bound / delay if nothing is broken, and otherwise 0."""
    if plan is None:
        return Score(bound_s=bound_s)
    verdict = check(instance, plan)
    if verdict.broken:
        return Score(broken=verdict.broken, bound_s=bound_s, verdict=verdict)
    score = score_delay(bound_s, verdict.delay_s)
    return score._replace(indicators=verdict.indicators, verdict=verdict)


def score_delay(bound_s: float, delay_s: float) -> Score:
    """Return the score of a feasible episode with this delay."""
    if delay_s == 0:
        return Score(1.0, 0.0, 0.0, bound_s=bound_s)
    gap = delay_s / bound_s - 1 if bound_s > 0 else None
    return Score(bound_s / delay_s, delay_s, gap, bound_s=bound_s)


def rewards(verdict: Verdict) -> Floats:
    """Return what `DigitalTwin-v0` pays for each slot of a plan, with its default penalties."""
    with np.errstate(over="ignore"):
        cost = sum(
            WEIGHTS["flat"] * (amount > 0) + WEIGHTS[kind] * amount
            for kind, amount in verdict.violations.items()
        )
        return np.asarray(-verdict.airtime_s.max(axis=1) / verdict.checked.slot_s - cost)


def summarise(scores: Sequence[Score]) -> dict[str, Any]:
    """Return the mean score and share feasible, and mean gap and delay over feasible episodes."""
    delays = [s.delay_s for s in scores if s.delay_s is not None]
    gaps = [s.gap for s in scores if s.gap is not None]
    return {
        "score": fmean(s.score for s in scores),
        "feasible": len(delays) / len(scores),
        "gap": fmean(gaps) if gaps else None,
        "delay_s": fmean(delays) if delays else None,
    }
