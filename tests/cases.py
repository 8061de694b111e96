"""Instances and helpers that several tests use."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import dt_gym

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
NOISE_W = 10 ** (-17.4) * 1e-3 * 1e6
WATERFALL = 10**0.0023
MAX_POWER_W = 10**0.1 * 1e-3

REFERENCE = {p.stem: json.loads(p.read_text()) for p in sorted(DATA.glob("reference/*.json"))}
FEASIBLE = [name for name, case in REFERENCE.items() if "plans" in case]
PLANS = [(name, plan) for name in FEASIBLE for plan in REFERENCE[name]["plans"]]


def _fields(content):
    return {key: value for key, value in content.items() if key != "format"}


def reference_instance(name):
    return dt_gym.Instance(**_fields(REFERENCE[name]["instance"]))


def reference_plan(name, plan="good"):
    return dt_gym.Plan(**_fields(REFERENCE[name]["plans"][plan]["plan"]))


PAPER = dt_gym.draw(seed=1)
ODD = {
    "late data": PAPER.replace(arrival_bits=PAPER.arrival_bits * (np.arange(10) > 2)[:, None]),
    "deep fade": PAPER.replace(gain=PAPER.gain * np.where(np.arange(10) == 2, 1e-14, 1)),
    "no channel": PAPER.replace(gain=PAPER.gain * (np.arange(10) != 2)),
    "spare blocks": dt_gym.draw(seed=1, devices=3, blocks=8),
    "short": dt_gym.draw(seed=1, slots=2),
    "40 dBm": PAPER.replace(max_power_dbm=40),
    "gigabits": PAPER.replace(arrival_bits=1e9, bandwidth_hz=4e9, max_power_dbm=30, energy_j=0.3),
    "uneven": reference_instance("uneven"),
    "two visits": PAPER.replace(tau=4, beta=0.5),
    "no data": PAPER.replace(arrival_bits=0),
    "updates": PAPER.replace(min_update=0.25),
    "updates alone": PAPER.replace(min_update=0.1, accuracy=0, beta=np.arange(10) % 2 / 3),
}


def rate(power_w, gain):
    return 1e6 * np.log2(1 + power_w * gain / NOISE_W)


def chance(power_w, gain):
    return np.exp(-WATERFALL * NOISE_W / (power_w * gain))


def regular_schedules(slots, devices, blocks, tau, visits=1):
    """Every schedule that fills all blocks and visits each device often enough."""
    choices = [np.isin(range(devices), c) for c in itertools.combinations(range(devices), blocks)]
    for rows in itertools.product(choices, repeat=slots):
        x = np.array(rows)
        if all((x[n : n + tau + 1].sum(axis=0) >= visits).all() for n in range(slots - tau)):
            yield x


def general_optimum(instance, scheduled, power_w=None, bits=None):
    """The least delay on a schedule by SLSQP on the true formulas, with power or bits fixed."""
    slots, count = instance.slots, int(scheduled.sum())

    def tables(v):
        p, d = np.full(scheduled.shape, MAX_POWER_W), np.zeros(scheduled.shape)
        p[scheduled] = v[:count] * MAX_POWER_W if power_w is None else power_w[scheduled]
        d[scheduled] = v[count:-slots] * 1e5 if bits is None else bits[scheduled]
        return p, d

    def slack(v):
        p, d = tables(v)
        t, so_far = d / rate(p, instance.gain), (d * chance(p, instance.gain)).cumsum(axis=0)
        generated = instance.arrival_bits.cumsum(axis=0)
        required = instance.accuracy ** (1 / instance.alpha) * generated.sum(axis=1)
        return np.concatenate(
            [
                (v[-slots:, None] - t * 100)[scheduled],
                1 - (t * p).sum(axis=0) / instance.energy_j,
                ((generated - so_far) / 1e5).ravel() + 1e-7,
                (so_far.sum(axis=1) - required) / 1e5 + 1e-7,
            ]
        )

    start = np.concatenate([np.full(count, 0.3), np.ones(count), np.full(slots, 3)])
    bounds = [(1e-3, 1)] * count + [(0, None)] * count + [(0, 10)] * slots
    found = minimize(
        lambda v: v[-slots:].sum(),
        start,
        bounds=bounds,
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 300, "ftol": 1e-9},
    )
    return found.fun / 100 if slack(found.x).min() > -1e-5 else np.inf


def wide_csv(path, dbm):
    """Write received powers as a clean table with a row a second."""
    header = ",".join(["time", "temp", *(f"RSSI_{k + 1}" for k in range(dbm.shape[1]))])
    rows = [
        ",".join([str(1_700_000_000 + n), "21.5", *("" if np.isnan(v) else f"{v:g}" for v in row)])
        for n, row in enumerate(dbm)
    ]
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def assert_same(first, second):
    for (_, a), (_, b) in zip(first, second, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-3, atol=1e-9)
