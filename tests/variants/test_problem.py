"""A variant's problem: its bound, and the messages for mistakes in it."""

import cvxpy as cp
import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate, reference_instance
from variant_cases import WITH_PROBLEM, Unchanged, brute_force, example, in_other_units, tiny

import dt_gym
from dt_gym import Instance, lower_bound
from dt_gym.variants.bound import require_not_beaten, variant_bound
from dt_gym.variants.problem_check import check_problem
from dt_gym.variants.variant import Variant, VariantError

SMALL = dt_gym.draw(seed=2, devices=3, blocks=2, slots=5)
ONE = Instance(gain=[[1e-10]])
NEEDED_BITS = 0.6**2.5 * 3e5
GOODPUT = rate(MAX_POWER_W, 1e-10) * chance(MAX_POWER_W, 1e-10)


def stating(extend):
    """The paper's environment, with this function as its `extend_problem`."""
    return type("Mine", (dt_gym.PlainEnv,), {"extend_problem": lambda self, p: extend(p)})


def limiting(name, limit):
    return stating(lambda problem: problem.limits.update({name: limit(problem)}))


def replacing(name, expression):
    return stating(lambda problem: setattr(problem, name, expression(problem)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"min_update": 0.3},
        {"loss_draws": np.full((5, 3), 0.5)},
        {"energy_j": [1e3, 1e-5, 1e-8], "max_power_dbm": [0, 20, 5], "beta": [0, 1 / 3, 2 / 3]},
    ],
)
def test_a_class_that_changes_nothing_has_the_papers_bound(changes):
    instance = SMALL.replace(**changes)
    assert lower_bound(instance, env_class=Unchanged) == pytest.approx(lower_bound(instance), 1e-5)


def test_one_slot_has_a_closed_form():
    # Energy is ample, so the processor is fully loaded, and the radio sends the rest at the cap.
    keywords = example("local_computing", max_local_bits=5e4).keywords
    assert lower_bound(ONE, **keywords) == pytest.approx((NEEDED_BITS - 5e4) / GOODPUT, 1e-5)


@pytest.mark.parametrize("name", WITH_PROBLEM)
def test_the_bound_is_just_below_brute_force(name):
    variant, instance = tiny(name, seed=3)
    least = brute_force(variant, instance, 0, powers=(1, 0.3))
    bound = variant_bound(variant, instance)
    assert 0.8 * least < bound <= least
    assert bound != pytest.approx(lower_bound(instance), 1e-3)


@pytest.mark.parametrize("name", WITH_PROBLEM)
def test_an_examples_problem_agrees_with_its_environment(name):
    check_problem(*tiny(name, seed=3))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("name", "unit"),
    [("finite_buffer", "bits"), ("harvesting", "joules"), ("energy_cost", "seconds")],
)
def test_the_bound_does_not_depend_on_units(name, unit, factor):
    case = tiny(name, seed=3)
    expected = variant_bound(*case) * (factor if unit == "seconds" else 1)
    assert variant_bound(*in_other_units(*case, **{unit: factor})) == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize(
    "limit",
    [
        lambda p: cp.square(p.energy_j) <= 1e-11**2,
        lambda p: cp.sum_squares(p.energy_j) <= 1e-11**2,
        lambda p: cp.max(cp.cumsum(p.energy_j, axis=0)) <= 1e-11,
    ],
)
def test_functions_of_tiny_energies_are_not_lost_in_the_solvers_tolerance(limit):
    faint = ONE.replace(max_power_dbm=-59, noise_dbm_per_hz=-234, energy_j=1e-10)
    expected = lower_bound(faint.replace(energy_j=1e-11))
    assert expected > 1.1 * lower_bound(faint)
    assert lower_bound(faint, env_class=limiting("heat", limit)) == pytest.approx(expected, 1e-4)


def test_the_bound_allows_a_transmission_that_wastes_airtime():
    # Even at the most efficient power, this airtime carries more bits than there are.
    slow = limiting("slow", lambda p: p.airtime_s >= 0.05)
    assert lower_bound(ONE.replace(arrival_bits=100), env_class=slow) == pytest.approx(0.05)


def test_a_removed_limit_takes_its_cut_along():
    instance = Instance(gain=[[1e-10] * 2], blocks=1)
    free = limiting("blocks", lambda p: None)
    assert lower_bound(instance, env_class=free) == pytest.approx(NEEDED_BITS / GOODPUT, 1e-5)


@pytest.mark.parametrize("case", ["accuracy", "energy", "regularity"])
def test_an_impossible_instance_names_the_limit(case):
    with pytest.raises(dt_gym.Infeasible, match=f"cannot all hold: .*{case}"):
        lower_bound(reference_instance(f"infeasible_{case}"), env_class=Unchanged)


@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.SOLVER_ERROR])
def test_a_solvers_word_alone_proves_nothing(monkeypatch, status):
    monkeypatch.setattr("dt_gym.variants.solver.Solver.run", lambda self, programme: status)
    wide = limiting("odd", lambda p: cp.multiply(np.geomspace([1e-20] * 3, 1, 5), p.energy_j) <= 1)
    with pytest.raises(dt_gym.SolverFailed, match="the limit 'odd'"):
        lower_bound(SMALL, env_class=wide)


@pytest.mark.parametrize(
    ("env_class", "message"),
    [
        (limiting("heat", lambda p: p.energy_j**2 >= 1), "the limit 'heat' is not convex"),
        (replacing("energy_j", lambda p: cp.sqrt(p.energy_j)), "'energy'.*energy_j must be convex"),
        (replacing("delivered_bits", lambda p: cp.sqrt(p.carried_bits)), "'backlog'.*linear"),
        (replacing("objective", lambda p: cp.sqrt(p.objective)), "objective is not convex"),
        (replacing("objective", lambda p: p.delay_s), r"objective has shape \(5,\)"),
        (replacing("objective", lambda p: p.objective - 9), "needs a positive one"),
        (replacing("objective", lambda p: -cp.sum(p.variable(1))), "can fall without end"),
        (replacing("energy_j", lambda p: p.energy_j[1:]), r"energy_j has shape \(4, 3\)"),
        (replacing("energy_j", lambda p: np.zeros((5, 3))), "energy_j is a ndarray"),
        (replacing("airtime_s", lambda p: 2 * p.airtime_s), "airtime_s .* can only be read"),
        (limiting("heat", lambda p: p.energy_j[1:] <= p.energy_j), r'(?s)broadcast.*"heat"'),
        (limiting("heat", lambda p: p.variable(1, 3) <= 1), "first axis must be the 5 slots"),
        (limiting("heat", lambda p: p.variable(np.nan) <= 1), "typical size"),
        (limiting("heat", lambda p: cp.Variable() <= 1), "'heat' has a cp.Variable"),
        (limiting("heat", lambda p: p.energy_j <= np.inf), "'heat' has a NaN or an infinity"),
        (limiting("heat", lambda p: np.ones((5, 5)) * p.energy_j <= 1), "matrix multiplication"),
        (limiting("heat", lambda p: True), "'heat' holds a bool"),
        (limiting("acuracy", lambda p: None), "did you mean 'accuracy'"),
        (limiting("power", lambda p: None), "'power' is part of the link"),
    ],
)
def test_a_mistake_in_the_problem_is_named(env_class, message):
    with pytest.raises(VariantError, match=message):
        lower_bound(SMALL, env_class=env_class)


@pytest.mark.parametrize(
    ("env_class", "message"),
    [
        (replacing("energy_j", lambda p: 1.1 * p.energy_j), "energy_j of device . in slot 0"),
        (replacing("delivered_bits", lambda p: p.carried_bits / 2), "delivered_bits of device"),
        (replacing("objective", lambda p: 2 * p.objective), "has the objective"),
        (limiting("accuracy", lambda p: None), "breaks 'accuracy' in slot 0"),
        (limiting("heat", lambda p: p.energy_j <= -1), "'heat'.*too strict"),
    ],
)
def test_a_problem_that_differs_from_its_environment_is_found(env_class, message):
    with pytest.raises(VariantError, match=message):
        check_problem(Variant(env_class), SMALL)


class CircuitPower(dt_gym.PlainEnv):
    def transmit(self, decision):
        sent = super().transmit(decision)
        return sent._replace(energy_j=sent.energy_j + 2e-4 * sent.airtime_s)

    def extend_problem(self, problem):
        problem.energy_j += 2e-4 * problem.airtime_s


def test_a_block_that_carries_nothing_is_no_difference():
    check_problem(Variant(CircuitPower), SMALL.replace(gain=SMALL.gain * [1, 1, 0]))


def test_an_episode_that_beats_the_bound_stops_the_run():
    require_not_beaten(Variant(Unchanged), 0.99999, 1.0, episode=4)
    with pytest.raises(VariantError, match="too strict: episode 4"):
        require_not_beaten(Variant(Unchanged), 0.99, 1.0, episode=4)


@pytest.mark.parametrize(
    ("instance", "keywords", "message"),
    [
        (SMALL, {"env_class": dt_gym.PlainEnv}, "no extend_problem"),
        (SMALL, {"env_class": Unchanged, "blocks": 2}, "not blocks"),
        (SMALL, {"episode": 2}, "leave it out"),
        (Instance(gain=np.ones((100, 51))), {"env_class": Unchanged}, "limit of 5,000"),
    ],
)
def test_what_lower_bound_cannot_use_is_refused(instance, keywords, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        lower_bound(instance, **keywords)
