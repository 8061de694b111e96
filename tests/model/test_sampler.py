import gymnasium as gym
import numpy as np
import pytest
from cases import wide_csv
from matplotlib.figure import Figure

import dt_gym
from dt_gym.model.sampler import Sampler
from dt_gym.pictures.scene import draw_scene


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
        ({"rician_k": -1}, "rician_k is -1"),
        ({"rician_k": float("nan")}, "rician_k is nan"),
        ({"path_loss_exponent": 37.6}, "path_loss_exponent is 37.6"),
        ({"speed_m_s": 1, "positions_m": [[150, 0]]}, "area_m of at least 300"),
        ({"devices": 10_001}, "limit of 10,000"),
        ({"slots": 10**12}, "limit of 10,000,000"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        dt_gym.draw(**settings)


@pytest.mark.parametrize(
    "setting", [{"rician_k": 2}, {"path_loss_db": 99}, {"path_loss_exponent": 2}, {"speed_m_s": 1}]
)
def test_settings_of_the_built_in_channel_are_refused_with_another(setting, tmp_path):
    (name,) = setting
    with pytest.raises(dt_gym.BadInput, match=f"{name} describes the built-in channel"):
        dt_gym.draw(channel=lambda rng, settings: np.ones((10, 10)), **setting)
    trace = wide_csv(tmp_path / "t.csv", np.random.default_rng(0).normal(-70, 3, (60, 2)))
    with pytest.raises(dt_gym.BadInput, match=f"{name} describes the built-in channel"):
        gym.make("DigitalTwin-v0", trace=trace, **setting)


def test_path_loss_can_be_set():
    instance = dt_gym.draw(
        positions_m=[[1000, 0], [0, 100]], shadowing_db=0, path_loss_db=106, path_loss_exponent=2.15
    )
    assert -10 * np.log10(instance.mean_gain) == pytest.approx([106, 106 - 21.5])


@pytest.mark.parametrize(("k", "rho"), [(0.5, 0), (5, 0), (5, 0.8), (100, 0)])
def test_rician_fading_has_its_moments(k, rho):
    instance = dt_gym.draw(seed=3, devices=4000, slots=25, rician_k=k, fading_correlation=rho)
    fade = instance.gain / instance.mean_gain
    assert fade.mean() == pytest.approx(1, abs=0.015)
    assert fade.var() == pytest.approx((1 + 2 * k) / (1 + k) ** 2, rel=0.04)
    assert (fade**3).mean() == pytest.approx(
        (6 + 18 * k + 9 * k**2 + k**3) / (1 + k) ** 3, rel=0.05
    )
    following = np.corrcoef(fade[1:].ravel(), fade[:-1].ravel())[0, 1]
    assert following == pytest.approx((rho**2 + 2 * k * rho) / (1 + 2 * k), abs=0.02)


def test_no_fading_and_its_file():
    dt_gym.Settings(rician_k=np.inf).save("settings.json")
    instance = Sampler(dt_gym.Settings.load("settings.json")).instance(0)
    assert (instance.gain == instance.mean_gain).all()


def test_devices_move_straight_at_their_speed_in_any_direction():
    track = dt_gym.draw(seed=4, positions_m=np.zeros((5000, 2)), speed_m_s=30).positions_m
    steps = np.diff(track, axis=0)
    assert np.allclose(steps, steps[0])
    assert np.allclose(np.hypot(*steps[0].T), 30 * 0.1)
    assert steps[0].mean(axis=0) == pytest.approx([0, 0], abs=0.1)
    assert np.cov(steps[0].T) == pytest.approx(np.eye(2) * 9 / 2, abs=0.15)


def test_devices_turn_back_at_the_edge_and_their_gains_follow():
    moving = {"speed_m_s": 70, "slots": 80, "devices": 1000, "rician_k": np.inf}
    instance = dt_gym.draw(seed=5, **moving)
    track = instance.positions_m
    clear = np.abs(track[0]).max(axis=1) < 93
    at, step = track[1, clear], (track[1] - track[0])[clear]
    for expected in track[2:, clear]:
        at = at + step
        outside = np.abs(at) > 100
        at, step = np.where(outside, np.sign(at) * 200 - at, at), np.where(outside, -step, step)
        assert np.allclose(at, expected)
    assert track[-1].std() == pytest.approx(200 / 12**0.5, rel=0.04)
    distance_m = np.linalg.norm(track, axis=2).clip(10)
    assert np.allclose(instance.gain / instance.mean_gain, (distance_m / distance_m[0]) ** -3.76)


@pytest.mark.parametrize("setting", [{"rician_k": 3}, {"speed_m_s": 20}])
def test_a_seed_keeps_its_placement_arrivals_and_luck_in_another_channel(setting):
    plain, other = (dt_gym.draw("lossy", 6, arrivals="bursty", **s) for s in ({}, setting))
    for name in ("mean_gain", "arrival_bits", "loss_draws"):
        assert np.array_equal(getattr(plain, name), getattr(other, name))
    assert not np.allclose(plain.gain / other.gain, 1)


def test_a_moving_episode_is_played_stored_and_pictured():
    env = gym.make("DigitalTwin-v0", speed_m_s=80, rician_k=4, render_mode="rgb_array")
    env.reset(seed=7)
    instance = env.unwrapped.instance
    instance.save("moving.json")
    assert dt_gym.Instance.load("moving.json") == dt_gym.draw(seed=7, speed_m_s=80, rician_k=4)
    figure = Figure()
    state = dict.fromkeys(["airtime_s", "arrived", "scheduled", "spent_j"], np.zeros(10))
    draw_scene(figure, instance, 4, state | {"backlog_bits": np.ones(10)}, np.ones(10), True)
    assert np.allclose(figure.axes[0].collections[0].get_offsets(), instance.positions_m[3])
    assert np.allclose(figure.axes[0].lines[0].get_xydata(), instance.positions_m[:4, 0])


@pytest.mark.parametrize(("slots", "most"), [(10, "1,000,000"), (10_000, "5,000")])
def test_more_episodes_than_fit_into_memory_are_refused_before_drawing(slots, most):
    with pytest.raises(dt_gym.BadInput, match=f"give at most {most}$"):
        Sampler(dt_gym.Settings(slots=slots)).instances(10**9, "evaluation")
