"""From limits and penalties to the fields of the kernel's records."""

from typing import Any

import numpy as np

from ...model.limits import Limits
from ...model.radio import efficient_snr
from ..penalties import Penalties


def episode_fields(limits: Limits, penalties: Penalties) -> dict[str, Any]:
    """Return what holds for a whole episode."""
    names = ("blocks", "tau", "min_update", "slot_s", "bandwidth_hz", "noise_w", "waterfall")
    snr = efficient_snr(limits.waterfall)
    goodput = limits.bandwidth_hz * np.log2(1 + snr) * np.exp(-limits.waterfall / snr)
    return {
        **{name: getattr(limits, name) for name in names},
        **penalties.model_dump(exclude={"reward"}),
        "penalised": penalties.reward == "penalised",
        "slots": len(limits.accuracy),
        "alpha": limits.alpha,
        "per_noise": 1 / limits.noise_w,
        "efficient_snr": snr,
        "efficient_goodput": goodput,
    }


def device_fields(limits: Limits) -> dict[str, Any]:
    """Return each device's own limits."""
    return {
        "max_power_w": limits.max_power_w,
        "energy_j": limits.energy_j,
        "per_joule": 1 / limits.energy_j,
        "visits": limits.visits,
        "snr_decades": np.log10(limits.max_power_w / limits.noise_w),
    }


def target_fields(limits: Limits) -> dict[str, Any]:
    """Return what accuracy requires in each slot."""
    share = limits.required_share
    slots = np.arange(len(share))
    weight = share * (slots + 1)
    unbeaten = weight == np.maximum.accumulate(weight[::-1])[::-1]
    heaviest = np.minimum.accumulate(np.where(unbeaten, slots, len(share))[::-1])[::-1]
    return {
        "share": share,
        "peak_share": np.maximum.accumulate(share[::-1])[::-1],
        "heaviest_slot": heaviest,  # From this slot on, the first that asks for most bits.
        "heaviest_share": share[heaviest],
    }
