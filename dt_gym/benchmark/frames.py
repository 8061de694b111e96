"""A method's results as a pandas frame, with a line for each episode, slot or device."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput, unknown
from ..model.checker import PENALISED, Indicators, Verdict, ages
from ..model.instance import Instance
from ..model.plan import Plan
from ..variants.record import EpisodeRecord
from .metrics import EpisodeMetrics, rewards
from .results import Checked, Episode

Account = Verdict | EpisodeRecord

_COSTS = [f"cost_{kind}" for kind in PENALISED]
_KEYS = ("method", "training_seed", "episode", "feasible")


def to_frame(method: str, seeds: Sequence[Checked], level: str) -> pd.DataFrame:
    """Return the frame that `Row.to_frame` describes, from the result of each training seed.

    A measure or a limit that a variant reports in only some episodes is 0 in the others.
    """
    if level not in ("episode", *_TABLES):
        raise unknown("level", level, ("episode", *_TABLES))
    episodes = []
    for seed, (result, metrics) in enumerate(seeds):
        for place, (episode, own) in enumerate(zip(result.episodes, metrics, strict=True)):
            number = place if episode.number is None else episode.number
            key = {"method": method, "training_seed": seed, "episode": number}
            episodes.append((key, episode, own))
    if level == "episode":
        frame = pd.DataFrame([key | _episode(episode, own) for key, episode, own in episodes])
        frame = frame.astype(dict.fromkeys(frame.columns.difference([*_KEYS, "reason"]), float))
        costs = [name for name in frame if name.startswith("cost_")]
        of_variant = frame.loc[:, "seconds":].columns[1:]
        frame.update(frame.loc[frame["return"].notna(), costs].fillna(0))
        frame.update(frame.loc[frame["feasible"], of_variant].fillna(0))
        return frame
    parts = [
        pd.DataFrame(
            key | {"feasible": own.feasible} | _TABLES[level](own.instance, plan, own.account)
        )
        for key, episode, own in episodes
        if (plan := episode.plan) and own.instance and own.account
    ]
    if parts:
        columns = list(dict.fromkeys(name for part in parts for name in part))
        return pd.concat(
            [part.reindex(columns=columns, fill_value=0) for part in parts], ignore_index=True
        )
    if any(episode.plan is not None for _, episode, _ in episodes):
        raise BadInput(
            f"a line for each {level} needs the instances, which this result file does not hold; "
            "take the row from evaluate, which resumes from the file if given the same out"
        )
    raise BadInput(f"{method} gave no plan in any episode; see why in to_frame()['reason']")


def measure_columns(measures: Mapping[str, Any], taken: Container[str]) -> dict[str, Any]:
    """Return a variant's measures as columns. One whose name is taken gets `_measured` added."""
    return {f"{name}_measured" if name in taken else name: own for name, own in measures.items()}


def _episode(episode: Episode, metrics: EpisodeMetrics) -> dict[str, Any]:
    line = {
        "score": metrics.score,
        "feasible": metrics.feasible,
        "delay_s": metrics.delay_s,
        "bound_s": metrics.bound_s,
        "gap": metrics.gap,
        "reason": episode.reason,
        **dict.fromkeys(Indicators._fields),
        "return": metrics.total_return,
        **dict.fromkeys(_COSTS),
        "seconds": episode.seconds,
    }
    if metrics.indicators is not None:
        line |= metrics.indicators._asdict()
    if episode.number is not None:
        line["objective"] = metrics.objective
    line |= {f"cost_{kind}": amount for kind, amount in metrics.costs.items()}
    return line | measure_columns(metrics.measures, [*_KEYS, *line])


def _device_tables(instance: Instance, plan: Plan, account: Account) -> dict[str, Any]:
    """Return `[slot, device]` tables. A device that generates nothing has no age."""
    sent_bits = account.sent_bits if isinstance(account, Verdict) else np.maximum(plan.bits, 0)
    generates = instance.arrival_bits.any(axis=0)
    tables = {
        "scheduled": plan.scheduled,
        "power_w": np.where(sent_bits > 0, np.maximum(plan.power_w, 0), 0),
        "bits": sent_bits,
        "delivered_bits": account.delivered_bits,
        "backlog_bits": account.backlog_bits,
        "energy_j": account.energy_j,
        "age_slots": np.where(generates, ages(instance, account.delivered_bits), np.nan),
    }
    if isinstance(account, EpisodeRecord):
        tables["dropped_bits"] = account.dropped_bits
    return tables


def _devices(instance: Instance, plan: Plan, account: Account) -> dict[str, Any]:
    slot, device = np.indices(plan.bits.shape)
    accuracy = account.accuracy if isinstance(account, Verdict) else account.info["accuracy"]
    tables: dict[str, Any] = {"slot": slot, "device": device, "gain": instance.gain}
    tables |= {"airtime_s": account.airtime_s, **_device_tables(instance, plan, account)}
    tables["accuracy"] = accuracy[slot]
    return {name: table.ravel() for name, table in tables.items()}


def _slots(instance: Instance, plan: Plan, account: Account) -> dict[str, Any]:
    if isinstance(account, Verdict):
        delay_s, accuracy = account.airtime_s.max(axis=1), account.accuracy
        costs = account.violations
    else:
        delay_s, accuracy, costs = account.info["delay_s"], account.info["accuracy"], account.costs
    tables = _device_tables(instance, plan, account)
    columns = {
        "slot": np.arange(len(plan.bits)),
        "delay_s": delay_s,
        **{name: table.sum(axis=1) for name, table in tables.items()},
        "age_slots": pd.DataFrame(tables["age_slots"]).mean(axis=1).to_numpy(),
        "accuracy": accuracy,
        "reward": rewards(account),
        **{f"cost_{kind}": cost for kind, cost in costs.items()},
    }
    if isinstance(account, EpisodeRecord):
        columns["objective"] = account.info.get("objective", delay_s)
        columns |= measure_columns(account.measures, [*_KEYS, *columns])
    return columns


_TABLES = {"slot": _slots, "device": _devices}
