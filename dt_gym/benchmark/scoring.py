"""From plans to scores, by the checker alone."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from ..model.checker import check
from ..model.indicators import Indicators
from ..model.instance import Instance
from ..model.plan import Plan


class Score(NamedTuple):
    """One episode. `delay_s`, `gap` and `indicators` are None unless it was feasible."""

    score: float = 0.0
    delay_s: float | None = None
    gap: float | None = None
    broken: Sequence[str] = ()
    indicators: Indicators | None = None


def score_plan(instance: Instance, bound_s: float, plan: Plan | None) -> Score:
    """Score lower bound / delay if nothing is broken, and otherwise 0."""
    if plan is None:
        return Score()
    verdict = check(instance, plan)
    if verdict.broken:
        return Score(broken=verdict.broken)
    if verdict.delay_s == 0:
        return Score(1.0, 0.0, 0.0, indicators=verdict.indicators)
    gap = verdict.delay_s / bound_s - 1 if bound_s > 0 else None
    return Score(bound_s / verdict.delay_s, verdict.delay_s, gap, indicators=verdict.indicators)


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
