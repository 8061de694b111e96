import itertools

import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate, reference_instance
from dt_baselines.schedulers import DriftPlusPenalty, MaxAge, ProportionalFair

import dt_gym
from dt_gym import Instance, check, draw, solve

NAMES = ["proportional_fair", "max_age", "drift_plus_penalty"]
PAPER = draw(seed=1)
FREE = draw(seed=2, devices=6, blocks=2, beta=0, accuracy=0.4, energy_j=1)
"""Neither regularity nor energy binds, so each rule shows in its pure form."""
ODD = {
    "late data": PAPER.replace(arrival_bits=PAPER.arrival_bits * (np.arange(10) > 2)[:, None]),
    "no channel": PAPER.replace(gain=PAPER.gain * (np.arange(10) != 2)),
    "no means": PAPER.replace(mean_gain=None, mean_arrival_bits=None),
    "no data": PAPER.replace(arrival_bits=0),
    "no accuracy": PAPER.replace(accuracy=0, min_update=0.25),
    "spare blocks": draw(seed=1, devices=3, blocks=8),
    "one slot": draw(seed=1, slots=1),
    "two visits": PAPER.replace(tau=4, beta=0.5, accuracy=0.5),
    "full": draw(seed=1, devices=20, accuracy=0.4),
    "uneven": reference_instance("uneven"),
    "fresh": reference_instance("fresh"),
    "fresh and lossy": draw("lossy", 1, min_update=0.25),
    "fresh and bursty": draw("fresh", 1, arrivals="bursty"),
}


def goodput(power_w, gain):
    return rate(power_w, gain) * chance(power_w, gain)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("name", ODD)
def test_odd_instances_are_played_safely(method, name):
    assert check(ODD[name], solve(ODD[name], method)).broken == []


def test_max_age_serves_the_oldest():
    plan = solve(FREE, "max_age")
    age = np.zeros(6)
    for scheduled, bits in zip(plan.scheduled, plan.bits, strict=True):
        assert age[scheduled].min() >= age[~scheduled].max()
        age = np.where(bits > 0, 0, age + 1)
    assert check(FREE, plan).indicators.peak_age_slots == 6 / 2 - 1


def test_proportional_fair_serves_the_best_ratios():
    plan = solve(FREE, ProportionalFair(window=3))
    average = np.full(6, 0.4**2.5 * 3e5)
    for slot, delivered in enumerate(check(FREE, plan).delivered_bits):
        ratio = goodput(MAX_POWER_W, FREE.gain[slot]) / average
        assert set(np.flatnonzero(plan.scheduled[slot])) == set(np.argsort(ratio)[-2:])
        average = (1 - 1 / 3) * average + delivered / 3


def test_drift_plus_penalty_minimises_its_bound_in_every_slot():
    instance = draw(seed=3, devices=3, blocks=2, slots=8, beta=0, energy_j=1e-4)
    v, weight, energy_backlog, accuracy_backlog = 3, 0.3, 1, 2
    plan = solve(instance, DriftPlusPenalty(v, weight, energy_backlog, accuracy_backlog, 1e9))
    verdict = check(instance, plan)
    load, share_j = 0.6**2.5 * 9e5, 1e-4 / 8
    usual_s = load / np.sort(goodput(MAX_POWER_W, instance.mean_gain))[-2:].sum()
    power_w = MAX_POWER_W * np.geomspace(1e-3, 1, 100)[:, None, None]
    common_s = np.linspace(0, 0.1, 1000)
    z, y, backlog = np.full(3, energy_backlog), accuracy_backlog, np.zeros(3)
    for n in range(4):  # Later, what the episode still needs caps the worth of bits.
        y, backlog = y + 1, backlog + 3e5
        speed = goodput(power_w, instance.gain[n])
        airtime_s = np.minimum(common_s[:, None], backlog / speed)
        own = (airtime_s * (weight / 2 * z * power_w / share_j - y * speed / load)).min(axis=0)
        pairs = [own[:, pair].sum(axis=1) for pair in itertools.combinations(range(3), 2)]
        least = (v * common_s / usual_s + pairs).min()
        spent, delivered = verdict.energy_j[n] / share_j, verdict.delivered_bits[n]
        found = v * verdict.airtime_s[n].max() / usual_s + weight / 2 * z @ spent
        if y - accuracy_backlog <= 0 or least < 0:
            assert found - y * delivered.sum() / load == pytest.approx(least, abs=0.15)
        z = np.maximum(z + spent - 1, energy_backlog)
        y, backlog = y - delivered.sum() / load, backlog - delivered


def test_a_long_energy_queue_lowers_the_power():
    instance = Instance(gain=np.full((10, 1), 1e-9), energy_j=4e-5)
    power_w = solve(instance, DriftPlusPenalty(v=100, energy_weight=0.2, shares=1e9)).power_w[:, 0]
    assert power_w[3] < power_w[0]


@pytest.mark.parametrize("kind", [ProportionalFair, MaxAge, DriftPlusPenalty])
def test_an_episode_leaves_nothing_for_the_next(kind):
    used = kind()
    solve(draw("frugal", 0), used)
    assert solve(PAPER, used) == solve(PAPER, kind())


@pytest.mark.parametrize("kind", [ProportionalFair, MaxAge, DriftPlusPenalty])
def test_the_reserve_survives_a_loss(kind):
    draws = np.zeros((10, 10))
    instance = PAPER.replace(loss_draws=draws)
    plan = solve(instance, kind(reserve=0.5))
    draws[0, plan.bits[0].argmax()] = 1
    unlucky = instance.replace(loss_draws=draws)
    assert check(unlucky, solve(unlucky, kind(reserve=0.5))).feasible


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [(ProportionalFair, "window", 0.5), (MaxAge, "shares", "2"), (DriftPlusPenalty, "v", np.nan)],
)
def test_bad_parameters(kind, name, value):
    with pytest.raises(dt_gym.BadInput, match=f"{name} is"):
        kind(**{name: value})
