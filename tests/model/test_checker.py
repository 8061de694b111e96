import numpy as np
import pytest
from cases import MAX_POWER_W, PLANS, REFERENCE, chance, rate, reference_instance, reference_plan

from dt_gym import BadInput, Instance, Plan, check


@pytest.mark.parametrize(("case", "name"), PLANS)
def test_reference_plans(case, name):
    expected = REFERENCE[case]["plans"][name]
    verdict = check(reference_instance(case), reference_plan(case, name))
    assert sorted(verdict.broken) == sorted(expected["broken"])
    assert verdict.delay_s == pytest.approx(expected["delay_s"], rel=1e-9)


def test_one_transmission_follows_the_formulas():
    verdict = check(Instance(gain=[[1e-11]]), Plan([[1]], [[1e-3]], [[2e5]]))
    assert verdict.delay_s == pytest.approx(2e5 / rate(1e-3, 1e-11))
    assert verdict.delivered_bits[0, 0] == pytest.approx(2e5 * chance(1e-3, 1e-11))
    assert verdict.energy_j[0, 0] == pytest.approx(1e-3 * verdict.delay_s)


def test_bits_at_no_power_take_for_ever():
    verdict = check(Instance(gain=[[1e-9]], accuracy=0), Plan([[1]], [[0]], [[1]]))
    assert (verdict.delay_s, verdict.broken) == (np.inf, ["slot", "energy"])


@pytest.mark.parametrize(("factor", "broken"), [(1 + 0.9e-5, []), (1 + 1.1e-5, ["power"])])
def test_tolerance(factor, broken):
    plan = Plan([[1]], [[MAX_POWER_W * factor]], [[2e5]])
    assert check(Instance(gain=[[1e-9]]), plan).broken == broken


@pytest.mark.parametrize(("tau", "beta", "visits"), [(3, 1 / 3, 1), (10, 0.7, 7), (4, 0.3, 2)])
def test_visits_are_rounded_with_care(tau, beta, visits):
    assert Instance(gain=np.ones((11, 1)), tau=tau, beta=beta).visits == [visits]


def test_sampled_loss_keeps_lost_bits_and_cuts_to_the_backlog():
    instance = Instance(gain=[[1e-9]] * 2, loss_draws=[[1], [0]], accuracy=[0, 1])
    verdict = check(instance, Plan([[1], [1]], [[1e-3]] * 2, [[1e9]] * 2))
    assert verdict.delivered_bits.ravel().tolist() == [0, 6e5]
    assert verdict.delay_s == pytest.approx(9e5 / rate(1e-3, 1e-9))
    assert verdict.broken == ["energy"] * bool(verdict.delay_s * 1e-3 > 1e-4)


def test_scaling_bits_and_bandwidth_leaves_the_delay():
    instance, plan = reference_instance("paper"), reference_plan("paper")
    scaled = instance.replace(arrival_bits=3e8, bandwidth_hz=1e9, noise_dbm_per_hz=-204)
    verdict = check(scaled, plan.replace(bits=plan.bits * 1000))
    assert verdict.feasible
    assert verdict.delay_s == pytest.approx(REFERENCE["paper"]["plans"]["good"]["delay_s"])


def test_a_plan_of_another_shape_is_refused():
    with pytest.raises(BadInput, match="10 slots of 10 devices"):
        check(reference_instance("paper"), reference_plan("tiny"))
