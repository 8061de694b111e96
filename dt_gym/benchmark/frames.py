"""A method's results as a pandas frame, with a line for each episode, slot or device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput, unknown
from ..model.checker import PENALISED, Indicators, Verdict
from ..model.plan import Plan
from .episode_scores import Checked
from .results import Episode
from .scoring import Score, rewards

_COSTS = [f"cost_{kind}" for kind in PENALISED]


def to_frame(method: str, seeds: Sequence[Checked], level: str) -> pd.DataFrame:
    """Return the frame that `Row.to_frame` describes, from the result of each training seed."""
    if level not in ("episode", *_TABLES):
        raise unknown("level", level, ("episode", *_TABLES))
    episodes = [
        ({"method": method, "training_seed": seed, "episode": number}, *pair)
        for seed, (result, scores) in enumerate(seeds)
        for number, pair in enumerate(zip(result.episodes, scores, strict=True))
    ]
    if level == "episode":
        frame = pd.DataFrame([key | _episode(episode, score) for key, episode, score in episodes])
        numbers = ["delay_s", "bound_s", "gap", *Indicators._fields, "return", *_COSTS]
        return frame.astype(dict.fromkeys(numbers, float))
    parts = [
        pd.DataFrame(key | {"feasible": not score.broken} | _TABLES[level](episode.plan, verdict))
        for key, episode, score in episodes
        if episode.plan is not None and (verdict := score.verdict) is not None
    ]
    if parts:
        return pd.concat(parts, ignore_index=True)
    if any(episode.plan is not None for _, episode, _ in episodes):
        raise BadInput(
            f"a line for each {level} needs the instances, which this result file does not hold; "
            "take the row from evaluate, which resumes from the file if given the same out"
        )
    raise BadInput(f"{method} gave no plan in any episode; see why in to_frame()['reason']")


def _episode(episode: Episode, score: Score) -> dict[str, Any]:
    line = {
        "score": score.score,
        "feasible": score.delay_s is not None,
        "delay_s": score.delay_s,
        "bound_s": score.bound_s,
        "gap": score.gap,
        "reason": episode.reason,
        **dict.fromkeys([*Indicators._fields, "return", *_COSTS]),
        "seconds": episode.seconds,
    }
    if score.indicators is not None:
        line |= score.indicators._asdict()
    if score.verdict is not None:
        line["return"] = rewards(score.verdict).sum()
        line |= {f"cost_{kind}": cost.sum() for kind, cost in score.verdict.violations.items()}
    return line


def _device_tables(plan: Plan, verdict: Verdict) -> dict[str, Any]:
    """Return `[slot, device]` tables. A device that generates nothing has no age."""
    generates = verdict.checked.arrival_bits.any(axis=0)
    return {
        "scheduled": plan.scheduled,
        "power_w": np.where(verdict.sent_bits > 0, np.maximum(plan.power_w, 0), 0),
        "bits": verdict.sent_bits,
        "delivered_bits": verdict.delivered_bits,
        "backlog_bits": verdict.backlog_bits,
        "energy_j": verdict.energy_j,
        "age_slots": np.where(generates, verdict.age_slots, np.nan),
    }


def _devices(plan: Plan, verdict: Verdict) -> dict[str, Any]:
    slot, device = np.indices(plan.bits.shape)
    tables: dict[str, Any] = {"slot": slot, "device": device, "gain": verdict.checked.gain}
    tables |= {"airtime_s": verdict.airtime_s, **_device_tables(plan, verdict)}
    tables["accuracy"] = verdict.accuracy[slot]
    return {name: table.ravel() for name, table in tables.items()}


def _slots(plan: Plan, verdict: Verdict) -> dict[str, Any]:
    tables = _device_tables(plan, verdict)
    return {
        "slot": np.arange(len(plan.bits)),
        "delay_s": verdict.airtime_s.max(axis=1),
        **{name: table.sum(axis=1) for name, table in tables.items()},
        "age_slots": pd.DataFrame(tables["age_slots"]).mean(axis=1).to_numpy(),
        "accuracy": verdict.accuracy,
        "reward": rewards(verdict),
        **{f"cost_{kind}": cost for kind, cost in verdict.violations.items()},
    }


_TABLES = {"slot": _slots, "device": _devices}
