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


def test_keep_alives_count_only_without_min_update():
    instance, plan = reference_instance("fresh"), reference_plan("fresh", "keep_alives")
    assert check(instance, plan).broken == ["regularity"]
    assert check(instance.replace(min_update=0), plan).feasible


@pytest.mark.parametrize(
    ("factor", "changes", "counts"),
    [
        (1 - 0.9e-5, {}, True),
        (1 - 1.1e-5, {}, False),
        (0, {"arrival_bits": [[0], [3e5]]}, True),
        (1, {"loss_draws": [[0], [0]]}, True),
        (2, {"loss_draws": [[1], [0]]}, False),
    ],
)
def test_a_visit_counts_by_what_arrives_of_its_own_slot(factor, changes, counts):
    instance = Instance(gain=[[1e-10]] * 2, accuracy=0, tau=1, min_update=0.25, **changes)
    plan = Plan([[1], [0]], [[1e-3], [0]], [[factor * 75e3 / chance(1e-3, 1e-10)], [0]])
    assert check(instance, plan).broken == ([] if counts else ["regularity"])


def test_indicators_of_a_worked_example():
    # The third device sends less than a millionth, and the fourth generates nothing.
    instance = Instance(gain=np.full((4, 4), 1e-9), arrival_bits=[1e5, 2e5, 1e5, 0])
    delivered = np.array([[1e5, 0, 0, 0], [0, 0, 0.09, 0], [0, 4e5, 0, 0], [3e5, 0, 0, 0]])
    bits = delivered / chance(1e-3, 1e-9)
    found = check(instance, Plan(bits > 0, np.full((4, 4), 1e-3), bits)).indicators
    assert found._asdict() == pytest.approx(
        {
            "energy_j": 1e-3 * bits.sum() / rate(1e-3, 1e-9),
            "age_slots": np.mean([[0, 1, 2, 0], [1, 2, 0, 1], [1, 2, 3, 4]]),
            "peak_age_slots": 4,
            "fairness": (1 + 0.5) ** 2 / (3 * (1 + 0.25)),
            "silent": 1 / 3,
        }
    )


@pytest.mark.parametrize(("arrivals", "expected"), [(0, (0, 0, 0, 1, 0)), (1, (0, 1.5, 2, 1, 1))])
def test_indicators_when_nothing_is_sent(arrivals, expected):
    instance = Instance(gain=np.ones((2, 3)), arrival_bits=arrivals)
    assert check(instance, Plan(*np.zeros((3, 2, 3)))).indicators == expected
