import numpy as np
import pytest
from cases import (
    FEASIBLE,
    MAX_POWER_W,
    REFERENCE,
    chance,
    rate,
    reference_instance,
    regular_schedules,
)

import dt_gym
from dt_gym import Instance, lower_bound
from dt_gym.model.limits import efficient_snr
from dt_gym.optimum.curves import tangents
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.regular import Scheduler


@pytest.mark.parametrize("case", FEASIBLE)
def test_reference_bounds(case):
    bound_s = lower_bound(reference_instance(case))
    assert bound_s <= REFERENCE[case]["plans"]["good"]["delay_s"] * (1 + 1e-9)
    assert bound_s == pytest.approx(REFERENCE[case]["bound_s"], rel=0.005)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("accuracy", "out of reach in slot 1 "),
        ("energy", "raise energy_j"),
        ("regularity", "blocks to 3"),
    ],
)
def test_infeasible_cases_name_their_cause(case, cause):
    with pytest.raises(dt_gym.Infeasible, match=cause):
        lower_bound(reference_instance(f"infeasible_{case}"))


def test_the_first_slot_out_of_reach_is_named():
    with pytest.raises(dt_gym.Infeasible, match="slot 4 of 5"):
        lower_bound(Instance(gain=[[1e-9], [0], [0], [0], [0]]))


def test_one_slot_has_a_closed_form():
    needed = 0.6**2.5 * 3e5
    full_rate = rate(MAX_POWER_W, 1e-10)
    instance = Instance(gain=[[1e-10]])
    assert lower_bound(instance) == pytest.approx(needed / full_rate / chance(MAX_POWER_W, 1e-10))
    assert lower_bound(instance.replace(loss_draws=[[0.5]])) == pytest.approx(needed / full_rate)


@pytest.mark.parametrize("waterfall", [1e-6, 0.1, 1.0053, 1e3])
def test_the_efficient_snr_gives_most_bits_per_joule(waterfall):
    snr = np.geomspace(1e-5, 1e5, 200_000)
    best = snr[(np.log1p(snr) * np.exp(-waterfall / snr) / snr).argmax()]
    assert efficient_snr(waterfall) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("gain", [1e-16, 1e-13, 1e-9])
@pytest.mark.parametrize("luck", [None, [[0]]])
def test_tangents_lie_above_the_goodput(gain, luck):
    curve = tangents(Instance(gain=[[gain]], max_power_dbm=30, loss_draws=luck))
    power_w = np.geomspace(1e-9, 1, 5000)
    polygon = np.interp(power_w, [0, *curve.power_w.ravel()], [0, *curve.goodput.ravel()])
    goodput = rate(power_w, gain) * (1 if luck else chance(power_w, gain))
    assert (polygon >= goodput * (1 - 1e-5)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_scheduler_matches_enumeration(seed):
    worth = np.random.default_rng(seed).random((6, 3))
    limits = Instance(gain=worth, blocks=2, tau=3, beta=2 / 3)
    best = max(regular_schedules(6, 3, 2, 3, visits=2), key=lambda x: worth[x].sum())
    assert np.array_equal(Scheduler(limits).best(worth, Deadline()), best)
    assert np.array_equal(Scheduler(limits, best[:2]).best(worth[2:], Deadline()), best[2:])


def test_too_large_an_instance_is_refused():
    instance = dt_gym.draw(devices=501, slots=100)
    for call in (lower_bound, dt_gym.solve):
        with pytest.raises(dt_gym.BadInput, match="50,000"):
            call(instance)
