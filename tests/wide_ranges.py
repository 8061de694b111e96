"""Instances over the ranges that people use, for the tests and for `benchmarks/ranges.py`."""

import numpy as np

import dt_gym


def wide_draw(seed, devices, slots):
    """Draw 32 bits to 10 Mbit a slot, 15 kHz to 100 MHz, -10 to 46 dBm, and 1 ms to 10 s.

    Budgets run from a thousandth of what the load would take at the power cap to 1000 times that.
    """
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    # Most loads that no radio could carry are drawn again, or few draws would have a bound.
    while True:
        bandwidth_hz, slot_s = between(15e3, 1e8), between(1e-3, 10)
        sizes = between(32, 1e7, rng.choice([1, 1, 2, devices]))
        bits = rng.choice(sizes, devices)
        if bits.mean() < 3 * bandwidth_hz * slot_s or rng.random() < 0.1:
            break
    power_dbm = rng.uniform(-10, 46)
    at_cap_j = 10 ** (power_dbm / 10 - 3) * slots * bits / (5 * bandwidth_hz)
    return dt_gym.draw(
        seed=seed,
        devices=devices,
        slots=slots,
        blocks=int(np.ceil(devices * rng.choice([0.25, 0.4, 0.4, 0.6, 1]))),
        arrival_bits=bits,
        arrivals=rng.choice(["constant", "bursty"]).item(),
        bandwidth_hz=bandwidth_hz,
        slot_s=slot_s,
        max_power_dbm=power_dbm,
        energy_j=between(1e-3, 1e3) * (at_cap_j if rng.random() < 0.3 else at_cap_j.mean()),
        accuracy=rng.choice([0.3, 0.5, 0.6, 0.6, 0.9, 1]),
        area_m=between(50, 500),
        min_update=rng.choice([0, 0, 0, 0.25]),
        loss=rng.choice(["expected"] * 5 + ["sampled"]).item(),
    )
