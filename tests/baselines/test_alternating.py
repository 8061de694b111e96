import numpy as np
import pytest
from cases import MAX_POWER_W, general_optimum, reference_instance, regular_schedules
from dt_baselines.alternating.offloading import Offloader
from dt_baselines.alternating.power import control_power
from dt_baselines.alternating.scheduling import schedule

import dt_gym
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.regular import Scheduler

SCHEDULED = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1]], bool)


def small(seed, **settings):
    return dt_gym.draw(
        seed=seed, devices=3, slots=3, blocks=2, tau=2, beta=0.5, area_m=120, **settings
    )


def test_scheduling_gives_ties_to_the_first_devices_on_any_processor(monkeypatch):
    monkeypatch.setattr("dt_baselines.alternating.scheduling.ITERATIONS", 1)
    limits = dt_gym.draw(devices=30, slots=8, blocks=5, beta=0)
    airtime_s = np.random.default_rng(0).choice([0.1, 0.2], (8, 30))
    scheduled = schedule(limits, airtime_s, Scheduler(limits), Deadline())
    for chosen, row in zip(scheduled, airtime_s, strict=True):
        assert list(np.flatnonzero(chosen)) == list(np.flatnonzero(row == 0.1)[:5])


def test_scheduling_comes_near_enumeration():
    limits = dt_gym.draw(devices=4, slots=4, blocks=2, tau=2, beta=0.5)
    everything = np.array(list(regular_schedules(4, 4, 2, 2)))
    ratios = []
    for airtime_s in np.random.default_rng(0).uniform(0.005, 0.03, (20, 4, 4)):
        x = schedule(limits, airtime_s, Scheduler(limits), Deadline())
        assert (everything == x).all(axis=(1, 2)).any()
        costs = (everything * airtime_s).max(axis=2).sum(axis=1)
        ratios.append(((x * airtime_s).max(axis=1).sum() / costs.min(), costs.mean() / costs.min()))
    found, by_chance = np.mean(ratios, axis=0)
    assert found < 1.08 < 1.3 < by_chance


@pytest.mark.parametrize("seed", range(3))
def test_offloading_matches_a_general_solver(seed):
    instance = small(seed, energy_j=2e-5)
    offload = Offloader(instance, Deadline())
    for level in (0.2, 0.5):
        power_w = np.full((3, 3), level * MAX_POWER_W)
        found = offload(SCHEDULED, power_w)
        assert found.delay_s == pytest.approx(
            general_optimum(instance, SCHEDULED, power_w), rel=1e-4
        )
        assert found.delay_s == pytest.approx(dt_gym.check(instance, found.plan()).delay_s)


@pytest.mark.parametrize("seed", range(3))
def test_power_control_matches_a_general_solver(seed):
    instance = small(seed, energy_j=2e-5)
    start = Offloader(instance, Deadline())(SCHEDULED, np.full((3, 3), MAX_POWER_W / 10))
    found = control_power(instance, start, Deadline())
    assert dt_gym.check(instance, found.plan()).feasible
    assert found.delay_s < 0.97 * start.delay_s
    assert found.delay_s == pytest.approx(
        general_optimum(instance, SCHEDULED, bits=start.bits), rel=2e-3
    )


@pytest.mark.parametrize("case", ["paper", "crowded", "uneven"])
def test_the_history_falls_to_the_checkers_delay(case):
    instance = reference_instance(case)
    made = dt_gym.run(instance, "alternating")
    history_s = made.report["history_s"]
    assert (np.diff(history_s) <= 0).all()
    assert history_s[-1] < history_s[0]
    assert history_s[-1] == pytest.approx(dt_gym.check(instance, made.plan).delay_s, rel=1e-7)


def test_a_plan_does_not_depend_on_what_was_solved_before():
    plans = [dt_gym.solve(reference_instance(case)) for case in ("paper", "frugal", "paper")]
    assert plans[0] == plans[2]


def test_it_starts_where_no_common_power_works():
    gain = [[1e-6, 3e-11]] * 2
    instance = dt_gym.Instance(gain=gain, energy_j=[1e-8, 1e-3], accuracy=0.95)
    with pytest.raises(dt_gym.NoPlanFound):
        dt_gym.solve(instance, "tuned_power")
    assert dt_gym.check(instance, dt_gym.solve(instance)).feasible
