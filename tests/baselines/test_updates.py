"""The bound and the baselines under `min_update`."""

import gymnasium as gym
import numpy as np
import pytest
from cases import MAX_POWER_W, PAPER, chance, rate, reference_instance
from dt_baselines.mpc import Mpc
from dt_baselines.priced import Priced
from dt_baselines.update_timing import value_updates

import dt_gym
from dt_gym import Instance, check, lower_bound, solve
from dt_gym.benchmark.suites import admit, frozen_suite
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.regular import Scheduler


def goodput(gain):
    return rate(MAX_POWER_W, gain) * chance(MAX_POWER_W, gain)


@pytest.mark.parametrize("method", ["alternating", "priced", "exact", "single_device"])
def test_one_update_goes_in_the_best_slot(method):
    instance = Instance(gain=[[1e-10], [1e-9], [1e-11], [1e-10]], accuracy=0, min_update=0.5)
    optimum_s = 1.5e5 / goodput(1e-9)
    assert lower_bound(instance) == pytest.approx(optimum_s)
    assert check(instance, solve(instance, method)).delay_s == pytest.approx(optimum_s, rel=1e-4)


def test_a_transmission_may_be_too_short_to_be_a_visit():
    # Accuracy needs a few bits in the poor first slot; the whole update goes in the second.
    instance = Instance(gain=[[1e-10], [1e-7]], accuracy=0.1, alpha=1, tau=1, beta=1, min_update=1)
    optimum_s = 3e4 / goodput(1e-10) + 3e5 / goodput(1e-7)
    made = dt_gym.run(instance, "exact")
    assert check(instance, made.plan).delay_s == pytest.approx(optimum_s, rel=1e-4)
    assert made.report["proven_bound_s"] <= optimum_s * (1 + 1e-6)


@pytest.mark.parametrize("method", ["random", "tuned_power", "aea", "mpc", "round_robin"])
def test_the_others_make_real_updates(method):
    instance = dt_gym.draw("fresh", 0, area_m=80)
    assert check(instance, solve(instance, method)).feasible
    assert check(instance, solve(instance.replace(min_update=0), "priced")).broken == ["regularity"]


def test_an_update_without_need_changes_nothing():
    free = PAPER.replace(beta=0)
    assert lower_bound(free.replace(min_update=1)) == lower_bound(free)


def test_the_scheduler_goes_on_after_too_many_updates_failed():
    limits = dt_gym.draw("fresh", devices=10, blocks=3)
    scheduler = Scheduler(limits, np.zeros((3, 10), bool))
    scheduler.best(np.ones(scheduler.shape), Deadline())
    assert scheduler.visits[0].sum() == 3


def test_waiting_costs_what_sampled_fades_do():
    instance = Instance(
        gain=[[1e-9]] * 2, mean_gain=5e-11, tau=1, beta=1, min_update=0.25, energy_j=1
    )
    env = gym.make("DigitalTwin-v0", devices=1, slots=2).unwrapped
    env.reset(options={"instance": instance})
    gains = 5e-11 * np.random.default_rng(0).exponential(size=200_000)
    airtime_s = 7.5e4 / np.maximum(goodput(gains), 1)
    expected_s = np.minimum(0.5 * np.maximum(airtime_s - 0.015, 0), 2 * 0.015).mean()
    assert value_updates(env.present(), 0.015).saved_s == pytest.approx([expected_s], rel=0.05)


def test_mpc_updates_a_weak_device_before_a_fade_can_catch_it():
    gain = np.full((4, 3), 1e-8)
    gain[:, 2] = [1e-12, 1e-12, 1e-10, 0]
    instance = Instance(gain=gain, mean_gain=[1e-8, 1e-8, 2e-11], blocks=2, min_update=0.25)
    assert check(instance, solve(instance, Mpc(caution=0))).broken == ["regularity"]
    assert check(instance, solve(instance, "mpc")).feasible


def test_a_suite_admits_only_what_has_a_plan():
    suite = frozen_suite("fresh")
    assert admit(suite.instances[0]) == pytest.approx(suite.bounds_s[0], rel=1e-6)
    assert admit(reference_instance("infeasible_energy")) is None
    # Half a visit fits in each slot, which satisfies the bound but no plan.
    halves = Instance(gain=[[1e-9]] * 2, accuracy=0, tau=1, beta=1, min_update=1)
    halves = halves.replace(slot_s=0.6 * 3e5 / goodput(1e-9))
    assert lower_bound(halves) > 0
    assert admit(halves) is None


def test_a_planner_offers_each_better_plan():
    planner, offers = Priced(), []
    planner.offer = offers.append
    assert planner.plan(PAPER) is offers[-1]
    assert (np.diff([check(PAPER, plan).delay_s for plan in offers]) < 0).all()
    assert Priced().plan(PAPER, first=True) == offers[0]
