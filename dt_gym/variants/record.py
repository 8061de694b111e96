"""What happened in an episode of a variant, and whether the paper's model does the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..envs.base import INFO_AT_RESET
from ..envs.plain import PlainEnv
from ..envs.prices import limit_kinds
from ..envs.subclassing import VariantError
from ..model.checker import Verdict, check
from ..model.fields import Floats
from ..model.instance import Instance

_ROUNDING = 1e-9
"""The share of a device's bits or budget within which two ways of counting agree."""


@dataclass(frozen=True, eq=False)
class EpisodeRecord:
    """An episode as the class itself accounts for it. Tables are `[slot, device]`."""

    broken: list[str]
    """The limits that were broken, the class's own included."""
    rewards: Floats
    info: dict[str, Floats]
    """Each number in `info`, for each slot. It is 0 in a slot that did not give it."""
    airtime_s: Floats
    energy_j: Floats
    delivered_bits: Floats
    """All bits that left the backlog and were not dropped."""
    dropped_bits: Floats
    backlog_bits: Floats
    departure: str | None = None
    """The first quantity for which the checker gets another value from the same plan, or None.

    This is the one test of whether a class is still the paper's model. It needs a whole episode.
    """

    @classmethod
    def of(
        cls,
        env: PlainEnv,
        infos: Sequence[Mapping[str, Any]] | None = None,
        rewards: Sequence[float] | None = None,
        instance: Instance | None = None,
    ) -> "EpisodeRecord":
        """Read the slots that `env` has played.

        Give each slot's `infos` and `rewards` as `step` returned them, and the `instance` that
        `reset` was given, since a class that replaces those two methods may have changed any.
        """
        slots = env.played_slots()
        infos = infos or [slot.info for slot in slots]
        generated, backlog, dropped = (
            np.array([getattr(slot, name) for slot in slots])
            for name in ("generated_bits", "backlog_bits", "dropped_bits")
        )
        airtime_s, energy_j, sent_bits = (
            np.array([np.broadcast_to(part, backlog[0].shape) for part in parts], float)
            for parts in zip(*(slot.sent for slot in slots), strict=True)
        )
        left_bits = np.diff(generated - backlog - dropped, axis=0, prepend=0)
        is_as_sent = np.abs(left_bits - sent_bits) <= _ROUNDING * generated
        broken = list(env.broken)
        if not broken and not all(info.get("feasible", True) for info in infos):
            broken = ["feasible"]  # The class sets this entry itself, and names no limit.
        record = cls(
            broken=broken,
            rewards=np.array(rewards or [slot.reward for slot in slots], float),
            info=_columns(type(env).__name__, infos),
            airtime_s=airtime_s,
            energy_j=energy_j,
            delivered_bits=np.where(is_as_sent, sent_bits, left_bits),
            dropped_bits=np.diff(dropped, axis=0, prepend=0),
            backlog_bits=backlog.clip(0),
        )
        instance = instance or env.instance
        if len(slots) < instance.slots:
            return record
        return replace(record, departure=_departure(record, env, check(instance, env.plan())))

    @property
    def feasible(self) -> bool:
        """Whether nothing was broken."""
        return not self.broken

    @property
    def delay_s(self) -> float:
        """The total delay."""
        return float(self.info["delay_s"].sum())

    @property
    def objective(self) -> float:
        """The sum of `info["objective"]`, or the total delay if the class gives none."""
        return float(self.info.get("objective", self.info["delay_s"]).sum())

    @property
    def costs(self) -> dict[str, Floats]:
        """By how much each slot violated each kind of limit."""
        kinds = limit_kinds(self.info)
        return {kind: self.info[f"cost_{kind}"] for kind in kinds if f"cost_{kind}" in self.info}

    @property
    def measures(self) -> dict[str, Floats]:
        """The numbers that the class adds to `info`, apart from its objective and its limits."""
        of_limits = (f"{part}_{kind}" for kind in self.costs for part in ("cost", "broke"))
        taken = {*INFO_AT_RESET, *of_limits, "objective"}
        return {name: values for name, values in self.info.items() if name not in taken}

    def to_dict(self) -> dict[str, Any]:
        """Return the record as JSON values. A number that is not finite becomes text."""
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content["info"] = {name: _as_list(values) for name, values in self.info.items()}
        return {n: _as_list(v) if isinstance(v, np.ndarray) else v for n, v in content.items()}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "EpisodeRecord":
        """Read what `to_dict` returned."""
        values = dict(content)
        values["info"] = {name: np.array(v, float) for name, v in content["info"].items()}
        for name in values.keys() - {"broken", "info", "departure"}:
            values[name] = np.array(values[name], float)
        return cls(**values)


def _as_list(values: Floats) -> Any:
    if np.isfinite(values).all():
        return values.tolist()
    return np.where(np.isfinite(values), values.astype(object), values.astype(str)).tolist()


def _columns(owner: str, infos: Sequence[Mapping[str, Any]]) -> dict[str, Floats]:
    """Return each entry of `info` that is one number, as an array over the slots."""

    def is_number(value: Any) -> bool:
        is_numpy = isinstance(value, np.ndarray | np.generic)
        return isinstance(value, int | float) or (
            is_numpy and value.ndim == 0 and value.dtype.kind in "biuf"
        )

    names = dict.fromkeys(name for info in infos for name in info if isinstance(name, str))
    columns = {name: [info.get(name, 0) for info in infos] for name in names}
    numbers = {n: np.array(v, float) for n, v in columns.items() if all(map(is_number, v))}
    if "objective" in names:
        is_whole = "objective" in numbers and all("objective" in info for info in infos)
        if not is_whole or not numbers["objective"].sum() >= 0:
            raise VariantError(
                f'{owner} gave info["objective"] the values {columns["objective"]!s:.80}; give one '
                "number in every slot, with a positive sum, as a score is a ratio of two such sums"
            )
    return numbers


def _departure(record: EpisodeRecord, env: PlainEnv, verdict: Verdict) -> str | None:
    instance, delay_s = verdict.checked, verdict.airtime_s.max(axis=1)
    all_bits = instance.generated_bits[-1]
    # Each as the class has it, as the checker has it, and the scale of a rounding error.
    quantities = {
        "generated_bits": (env.generated_bits, all_bits, 0),
        "backlog_bits": (record.backlog_bits, verdict.backlog_bits, all_bits),
        "spent_j": (env.spent_j, verdict.energy_j.sum(axis=0), instance.energy_j),
        "delay_s": (record.info.get("delay_s", delay_s), delay_s, 0),
        "accuracy": (record.info.get("accuracy", verdict.accuracy), verdict.accuracy, 1e3),
        "objective": (record.info.get("objective", delay_s), delay_s, 0),
    }
    for name, (own, checked, scale) in quantities.items():
        if not np.isclose(own, checked, rtol=1e-6, atol=_ROUNDING * scale).all():
            return name
    return None if set(record.broken) == set(verdict.broken) else "list of broken limits"
