import numpy as np
import pytest
from cases import (
    FEASIBLE,
    MAX_POWER_W,
    ODD,
    PAPER,
    general_optimum,
    reference_instance,
    regular_schedules,
)
from dt_baselines.exact import integer_programme
from dt_baselines.planner import Planner

import dt_gym
from dt_gym import check, draw, lower_bound, solve
from dt_gym.methods.registry import BUILT_IN
from dt_gym.optimum import highs
from dt_gym.optimum.curves import chords
from dt_gym.optimum.programme import Programme


@pytest.mark.parametrize("method", ["alternating", "priced", "exact"])
@pytest.mark.parametrize("name", ODD)
def test_odd_instances_are_solved_well(method, name):
    verdict = check(
        ODD[name], solve(ODD[name], method, time_limit_s=0.4 if method == "exact" else None)
    )
    assert verdict.feasible
    # Nothing in the paper's scheduling step gathers updates into the same slots.
    most = 2 if (method, name) == ("alternating", "updates alone") else 1.25
    assert 1 - 1e-4 <= (verdict.delay_s + 1e-12) / (lower_bound(ODD[name]) + 1e-12) <= most


@pytest.mark.parametrize("method", ["random", "equal_power", "tuned_power"])
@pytest.mark.parametrize("name", ODD)
def test_weaker_planners_are_feasible_or_say_so(method, name):
    try:
        plan = solve(ODD[name], method)
    except dt_gym.NoPlanFound:
        assert method == "equal_power"
    else:
        assert check(ODD[name], plan).feasible


@pytest.mark.parametrize("method", ["mpc", "aea", "round_robin", "pretrained"])
@pytest.mark.parametrize("name", ODD)
def test_causal_methods_can_miss_only_what_a_fade_decides(method, name):
    luck = {"accuracy", "regularity"} if ODD[name].min_update else {"accuracy"}
    assert set(check(ODD[name], solve(ODD[name], method)).broken) <= luck


@pytest.mark.parametrize("method", [name for name in BUILT_IN if name != "single_device"])
@pytest.mark.parametrize("case", ["accuracy", "energy", "regularity"])
def test_an_impossible_instance_raises_infeasible(method, case):
    instance = reference_instance(f"infeasible_{case}")
    instance = instance.replace(gain=instance.gain[:4], accuracy=instance.accuracy[:4])
    with pytest.raises(dt_gym.Infeasible, match=case):
        solve(instance, method)


@pytest.mark.parametrize("case", FEASIBLE)
def test_priced_is_near_the_reference_bound(case):
    instance = reference_instance(case)
    slack = {"crowded": 1.06, "fresh": 1.025}.get(case, 1.015)
    assert check(instance, solve(instance, "priced")).delay_s <= slack * lower_bound(instance)


def test_the_programmes_objective_is_the_checkers_delay():
    scheduled = solve(PAPER, "priced").scheduled
    solution = Programme(PAPER, chords(PAPER)).solve(highs.Deadline(), scheduled)
    delay_s = check(PAPER, solution.plan(PAPER, scheduled)).delay_s
    assert delay_s == pytest.approx(solution.delay_s, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_exact_matches_enumeration(seed):
    instance = draw(seed=seed, devices=3, slots=3, blocks=2, tau=1, beta=1, energy_j=1e-5)
    optimum_s = min(general_optimum(instance, x) for x in regular_schedules(3, 3, 2, 1))
    made = dt_gym.run(instance, "exact")
    assert check(instance, made.plan).delay_s == pytest.approx(optimum_s, rel=5e-4)
    assert made.report["proven_bound_s"] <= optimum_s * (1 + 1e-5)
    assert made.report["proven_gap"] < 1e-3


def test_regularity_and_accuracy_can_conflict():
    # Regularity needs both devices in the two slots, and accuracy needs the first in both.
    instance = dt_gym.Instance(
        gain=[[1e-7, 0]] * 2, arrival_bits=[[1e5, 0], [1e6, 0]], blocks=1, tau=1, beta=1
    )
    assert lower_bound(instance.replace(beta=[1, 0])) > 0
    with pytest.raises(dt_gym.Infeasible):
        solve(instance, "exact")


def test_equal_power_sends_at_the_cap_and_tuned_power_at_one_level():
    instance = PAPER.replace(energy_j=2e-4)
    equal, tuned = solve(instance, "equal_power"), solve(instance, "tuned_power")
    assert equal.power_w[equal.bits > 0] == pytest.approx(MAX_POWER_W)
    assert np.ptp(tuned.power_w[tuned.bits > 0]) == 0


@pytest.mark.parametrize("method", ["alternating", "random", "priced", "exact", "tuned_power"])
def test_a_planner_out_of_time_returns_its_first_feasible_plan(method):
    hurried = check(PAPER, solve(PAPER, method, time_limit_s=1e-9))
    assert hurried.feasible
    assert hurried.delay_s >= check(PAPER, solve(PAPER, method, time_limit_s=0.5)).delay_s


def test_priced_falls_back_when_no_programme_finishes(monkeypatch):
    monkeypatch.setattr("dt_baselines.planner.GRACE_S", 0)
    assert solve(PAPER, "priced", time_limit_s=1e-9) == solve(PAPER, "round_robin")
    with pytest.raises(dt_gym.NoPlanFound, match="time limit"):
        solve(PAPER, "alternating", time_limit_s=1e-9)


def test_a_planner_never_returns_a_plan_that_breaks_a_limit():
    class Idle(Planner):
        def search(self, instance, deadline):
            yield dt_gym.Plan(*np.zeros((3, 10, 10)))

    with pytest.raises(dt_gym.NoPlanFound):
        solve(PAPER, Idle)


@pytest.mark.parametrize("method", ["mpc", "aea"])
def test_the_future_changes_no_causal_decision(method):
    first = PAPER.replace(mean_gain=None, mean_arrival_bits=None)
    later = np.where(np.arange(10) < 5, 1, 2)[:, None]
    second = first.replace(gain=first.gain * later, arrival_bits=first.arrival_bits / later)
    a, b = solve(first, method), solve(second, method)
    assert all(np.array_equal(x[:5], y[:5]) for (_, x), (_, y) in zip(a, b, strict=True))
    assert a != b


def test_aea_sends_just_enough_within_its_share_of_energy():
    verdict = check(PAPER, solve(PAPER, "aea"))
    assert verdict.delivered_bits.sum(axis=1) == pytest.approx(0.6**2.5 * 3e6)
    left_j = 1e-4 - verdict.energy_j.cumsum(axis=0) + verdict.energy_j
    assert (verdict.energy_j <= 2 * left_j / np.arange(10, 0, -1)[:, None] + 1e-15).all()


def test_round_robin_takes_turns():
    expected = np.arange(10) // 5 == np.arange(10)[:, None] % 2
    assert np.array_equal(solve(PAPER, "round_robin").scheduled, expected)


def test_exact_hands_highs_a_whole_start_that_it_accepts():
    plan = solve(PAPER, "priced")
    model = integer_programme(PAPER, (plan.scheduled, plan.scheduled))
    model.lp.options(mip_max_nodes=0)
    model.lp.run(highs.Deadline())
    assert model.lp.proven * model.unit_s == pytest.approx(check(PAPER, plan).delay_s, rel=2e-3)


@pytest.mark.parametrize(
    "method", ["priced", "alternating", "random", "mpc", "proportional_fair", "drift_plus_penalty"]
)
def test_a_cap_out_of_the_budgets_reach_costs_nothing(method):
    instances = [draw(seed=1, slots=4, energy_j=4e-5, max_power_dbm=cap) for cap in (20, 100)]
    low_s, high_s = (check(instance, solve(instance, method)).delay_s for instance in instances)
    assert high_s == pytest.approx(low_s, rel=2e-3)


def test_a_deep_fade_may_use_more_than_the_usable_power():
    # One short burst is the only way to an SNR at which anything arrives.
    instance = dt_gym.Instance(
        gain=[[1e-6, 1e-15]], arrival_bits=[3e6, 1], accuracy=1, max_power_dbm=46, energy_j=1e-4
    ).replace(slot_s=1)
    curve = chords(instance)
    assert curve.power_w[:, 0, 1].min() > 1 > curve.power_w[:, 0, 0].max()
    assert check(instance, solve(instance, "priced")).feasible
