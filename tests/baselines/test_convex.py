"""`convex`, `convex_mpc`, and the paper's algorithm in a variant with a problem."""

import cvxpy as cp
import numpy as np
import pytest
from dt_baselines.convex_mpc import ConvexMpc
from variant_cases import Unchanged, brute_force, example, tiny

import dt_gym
from dt_gym.variants.bound import variant_bound
from dt_gym.variants.variant import Variant

SMALL = dt_gym.draw(seed=2, devices=3, blocks=2, slots=4)


def played(method, variant, instance=SMALL):
    return dt_gym.run(instance, method, **variant.keywords)


def score(method, variant, instance=SMALL):
    record = played(method, variant, instance).record
    assert record.broken == []
    return variant_bound(variant, instance) / record.objective


def test_convex_is_as_good_as_brute_force():
    variant, instance = tiny("harvesting", seed=3)
    record = played("convex", variant, instance).record
    assert record.feasible
    assert record.objective <= brute_force(variant, instance, 0, (1, 0.3)) < np.inf


@pytest.mark.parametrize(
    ("method", "name", "least"),
    [
        ("convex", "local_computing", 0.97),
        ("convex_mpc", "local_computing", 0.85),
        ("convex_mpc", "harvesting", 0.75),
    ],
)
def test_the_optimisers_keep_a_variants_limits_near_its_bound(method, name, least):
    assert least < score(method, example(name)) <= 1


@pytest.mark.parametrize(("method", "seed"), [("convex", 0), ("convex_mpc", 3)])
def test_rounding_keeps_the_few_bits_that_a_weak_device_must_send(method, seed):
    assert played(method, example("finite_buffer"), dt_gym.draw(seed=seed)).record.broken == []


@pytest.mark.parametrize("method", ["convex", "convex_mpc"])
def test_the_optimisers_make_updates_in_the_papers_model(method):
    instance = SMALL.replace(min_update=0.3)
    verdict = dt_gym.check(instance, dt_gym.solve(instance, method))
    assert verdict.feasible
    assert verdict.delay_s < 1.3 * dt_gym.lower_bound(instance)


@pytest.mark.parametrize("method", ["alternating", "random"])
def test_the_papers_methods_keep_their_schedule_and_refit_the_rest(method):
    usual, refitted = dt_gym.solve(SMALL, method), played(method, example("harvesting"))
    assert refitted.report == {"refitted": True}
    assert refitted.record.feasible
    assert np.array_equal(refitted.plan.scheduled, usual.scheduled)
    assert refitted.record.energy_j.max() <= 8.001e-6 < dt_gym.check(SMALL, usual).energy_j.max()


def test_refitting_works_where_the_papers_model_has_no_plan():
    # The batteries take the place of this budget.
    assert score("alternating", example("harvesting"), SMALL.replace(energy_j=1e-8)) > 0.7


def test_equal_power_is_not_refitted():
    plan = played("equal_power", Variant(Unchanged)).plan
    assert np.allclose(plan.power_w[plan.bits > 0], SMALL.max_power_w[0])


class Overhead(dt_gym.PlainEnv):
    """Headers take a tenth of the rate, a block costs energy, and devices 0 and 1 take turns."""

    def link(self, power_w):
        rate, chance = super().link(power_w)
        return 0.9 * rate, chance

    def transmit(self, decision):
        sent = super().transmit(decision)
        self.clash = float(decision.scheduled[:2].all())
        return sent._replace(energy_j=sent.energy_j + 2e-5 * decision.scheduled)

    def violations(self, sent, delivered_share):
        return super().violations(sent, delivered_share) | {"clash": self.clash}

    def extend_problem(self, problem):
        problem.delivered_bits *= 0.9
        problem.energy_j += 2e-5 * problem.scheduled
        problem.limits["clash"] = cp.sum(problem.scheduled[:, :2], axis=1) <= 1


@pytest.mark.parametrize("method", ["convex", "convex_mpc"])
def test_a_scaled_rate_and_rules_on_the_schedule_are_kept(method):
    assert 0.7 < score(method, Variant(Overhead)) <= 1


def test_convex_mpc_sees_nothing_of_later_slots():
    variant, instance = example("harvesting"), SMALL.replace(mean_gain=None, mean_arrival_bits=None)
    later, drawn = np.arange(4)[:, None] >= 2, variant.start(instance, 0).drawn["harvest_j"]
    other = instance.replace(
        gain=np.where(later, 9 * instance.gain, instance.gain),
        arrival_bits=np.where(later, 4e5, instance.arrival_bits),
    )

    def powers_and_bits(instance, episode, harvest_j):
        env, method = variant.start(instance, episode, {"harvest_j": harvest_j}), ConvexMpc()
        for _ in range(3):
            env.step(method.decide(env))
        return np.hstack([env.plan().power_w, env.plan().bits])

    first = powers_and_bits(instance, 0, drawn)
    second = powers_and_bits(other, 1, np.where(later, 0, drawn))
    assert np.array_equal(first[:2], second[:2])
    assert not np.allclose(first[2], second[2])


def test_convex_mpc_goes_on_when_its_forecast_is_infeasible():
    # The server expects no channel at all in later slots, but each turns out to be usable.
    record = played("convex_mpc", example("local_computing"), SMALL.replace(mean_gain=0)).record
    assert record.feasible
    assert record.info["local_bits"].max() <= 3 * 6e4 * (1 + 1e-5)


def test_convex_mpc_makes_up_for_lost_transmissions():
    lost_first = np.where(np.arange(4)[:, None] == 0, 1.0, np.zeros((4, 3)))
    instance = SMALL.replace(loss_draws=lost_first, accuracy=[0, 0.6, 0.6, 0.6])
    plan = dt_gym.solve(instance, "convex_mpc")
    assert plan.bits[0].sum() > 1e4
    assert dt_gym.check(instance, plan).feasible


@pytest.mark.parametrize(
    ("method", "slots", "message"), [("convex", 501, "5,000"), ("convex_mpc", 101, "100,000")]
)
def test_too_large_an_instance_is_refused(method, slots, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        dt_gym.solve(dt_gym.draw(slots=slots), method)
