import gymnasium as gym
import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate, reference_instance, reference_plan
from hypothesis import assume, given
from hypothesis import strategies as st

import dt_gym
from dt_gym import Instance


def shielded(instance):
    env = gym.make("DigitalTwin-v0", devices=instance.devices, shield=True)
    env.reset(options={"instance": instance})
    return env


@given(st.integers(1, 6), st.integers(0, 999), st.data())
def test_regularity_holds_whenever_the_blocks_suffice(tau, seed, data):
    visits = np.array(data.draw(st.lists(st.integers(0, tau), min_size=2, max_size=9)))
    assume(visits.any())
    blocks = -(-int(visits.sum()) // (tau + 1))
    size, rng = len(visits), np.random.default_rng(seed)
    env = shielded(
        dt_gym.draw(seed=seed, devices=size, slots=20, tau=tau, beta=visits / tau, blocks=blocks)
    )
    for _ in range(20):
        env.step(rng.uniform(-1.5, 1, 3 * size) * (seed % 3 > 0))
    assert set(env.unwrapped.broken) <= {"accuracy"}


def test_the_common_airtime_is_just_enough():
    gain = np.array([1e-9, 1e-10])
    env = shielded(Instance(gain=[gain]))
    info = env.step([1, 1, 1, 1, -1, -1])[4]
    goodput = (rate(MAX_POWER_W, gain) * chance(MAX_POWER_W, gain)).sum()
    assert info["delay_s"] == pytest.approx(0.6**2.5 * 6e5 / goodput)
    assert info["accuracy"] == pytest.approx(0.6)


@pytest.mark.parametrize("action", [[-1] * 6, [1, 0, 1, 1, 1, 1], [0, 1, -1, -1, 0, 0]])
def test_powers_and_devices_change_if_nothing_else_is_safe(action):
    assert shielded(Instance(gain=[[0, 1e-9]], blocks=1)).step(action)[4]["feasible"]


def test_with_no_safe_action_energy_is_kept_and_used_up():
    env = shielded(Instance(gain=[[1e-11]], energy_j=1e-7))
    info = env.step([1, 1, 1])[4]
    power_w = np.geomspace(1e-6, MAX_POWER_W, 5000)
    most = (np.minimum(1e-7 / power_w, 0.1) * rate(power_w, 1e-11) * chance(power_w, 1e-11)).max()
    assert env.unwrapped.broken == ["accuracy"]
    assert info["accuracy"] == pytest.approx((most / 3e5) ** 0.4, rel=1e-4)


@pytest.mark.parametrize("case", ["paper", "uneven"])
def test_a_safe_plan_passes_unchanged(case):
    instance, plan = reference_instance(case), reference_plan(case)
    env = dt_gym.PhysicalActions(shielded(instance))
    for row in zip(plan.scheduled, plan.power_w, plan.bits, strict=True):
        env.step(row)
        assert np.array(env.unwrapped.decision) == pytest.approx(np.array(row), rel=1e-6, abs=1e-2)


def test_the_wrapper_equals_the_keyword():
    envs = [dt_gym.Shield(gym.make("DigitalTwin-v0")), gym.make("DigitalTwin-v0", shield=True)]
    for env in envs:
        env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (10, 30)):
        assert envs[0].step(action)[4] == envs[1].step(action)[4]


def test_a_due_device_delivers_its_update_and_no_other_is_made_to():
    limits = {"tau": 1, "beta": [1, 0], "accuracy": 0, "min_update": 0.25}
    instance = Instance(gain=[[1e-9, 1e-9]] * 2, **limits)
    env = shielded(instance)
    assert env.step([1, 1, 1, 1, -1, -1])[0][6] == 1, "a keep-alive leaves the device due"
    assert env.step([1, 1, 1, 1, -1, -1])[4]["feasible"]
    delivered = dt_gym.check(instance, env.unwrapped.plan()).delivered_bits
    assert delivered == pytest.approx(np.array([[0, 0], [75_000, 0]]))
    assert env.unwrapped.simulator.present().counted.tolist() == [[False, False], [True, False]]


def test_a_device_in_a_fade_is_not_the_one_forced_early():
    limits = {"tau": 1, "beta": 1, "blocks": 1, "accuracy": 0, "min_update": 0.25}
    env = shielded(Instance(gain=[[1e-14, 1e-9], [1e-9, 1e-9]], **limits))
    assert [env.step([1, 0, -1, -1, -1, -1])[4]["feasible"] for _ in range(2)] == [True, True]


def test_a_spendthrift_is_left_the_energy_for_its_later_updates():
    limits = {"energy_j": 1e-5, "accuracy": 0, "min_update": 0.25}
    env = shielded(Instance(gain=[[1e-9]] * 10, **limits))
    infos = [env.step([1, 1, 1])[4] for _ in range(10)]
    assert 5e-6 < infos[0]["energy_j"] < 1e-5
    assert infos[-1]["feasible"]
