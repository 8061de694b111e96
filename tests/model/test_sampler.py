import numpy as np
import pytest

import dt_gym
from dt_gym.model.sampler import Sampler


def test_path_loss_and_the_least_distance():
    instance = dt_gym.draw(seed=0, positions_m=[[100, 0], [0, 1]], shadowing_db=0)
    assert -10 * np.log10(instance.mean_gain) == pytest.approx([128.1 - 37.6, 128.1 - 2 * 37.6])


def test_shadowing_and_positions():
    instance = dt_gym.draw(seed=0, devices=10_000, slots=1)
    distance_km = np.hypot(*instance.positions_m.T).clip(10) / 1000
    shadowing = 10 * np.log10(instance.mean_gain) + 128.1 + 37.6 * np.log10(distance_km)
    assert (shadowing.mean(), shadowing.std()) == pytest.approx((0, 8), abs=0.25)
    assert np.abs(instance.positions_m).max() <= 100
    assert instance.positions_m.std() == pytest.approx(200 / 12**0.5, rel=0.02)


@pytest.mark.parametrize("rho", [0, 0.9])
def test_fading_is_rayleigh_with_power_correlation_rho_squared(rho):
    instance = dt_gym.draw(seed=1, devices=2000, slots=50, fading_correlation=rho)
    fade = instance.gain / instance.mean_gain
    assert (fade.mean(), fade.std()) == pytest.approx((1, 1), abs=0.04)
    assert np.corrcoef(fade[1:].ravel(), fade[:-1].ravel())[0, 1] == pytest.approx(rho**2, abs=0.02)


def test_bursty_arrivals_are_exponential():
    bits = dt_gym.draw(seed=2, devices=1000, slots=50, arrivals="bursty").arrival_bits
    assert (bits.mean(), bits.std()) == pytest.approx((3e5, 3e5), rel=0.03)


def test_streams_and_seeds_never_meet():
    sampler = Sampler(dt_gym.Settings())
    draws = [x for stream in ("suite", "validation") for x in sampler.instances(20, stream)]
    draws += [sampler.instance(seed) for seed in range(20)]
    assert len({x.gain.tobytes() for x in draws}) == 60


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"device": 3}, "did you mean 'devices'"),
        ({"scenario": "crowdd"}, "did you mean 'crowded'"),
        ({"accuracy": 60}, "accuracy is 60.*0.6"),
        ({"blocks": 0}, "blocks is 0"),
        ({"blocks": 2.5}, "blocks is 2.5"),
        ({"devices": True}, "devices is True"),
        ({"alpha": float("nan")}, "alpha is nan"),
        ({"energy_j": [1e-4] * 3}, "one for each device"),
        ({"loss": "sometimes"}, "'expected' or 'sampled'"),
        ({"devices": 10_001}, "limit of 10,000"),
        ({"slots": 10**12}, "limit of 10,000,000"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        dt_gym.draw(**settings)
