"""`PlainEnv` is the specification, and the kernel plays as it does."""

import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import ODD, PLANS, REFERENCE, reference_instance, reference_plan, wide_csv
from extremes import SETTINGS
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import dt_gym
from dt_gym import BadInput, Decision, PlainEnv
from dt_gym.envs.single import DigitalTwinEnv


def assert_close(ours, theirs, scale=0.0):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    assert ours.shape == theirs.shape
    assert np.isclose(ours, theirs, 1e-9, 1e-9 * scale).all(), (ours, theirs)


def assert_same_present(plain, fast):
    ours, theirs = plain.present(), fast.present()
    bits, joules = theirs.generated_bits.sum(), theirs.energy_j.max()
    for name in dt_gym.Slot.model_fields.keys() - dt_gym.Instance.model_fields.keys():
        scale = {"backlog_bits": bits, "energy_left_j": joules}.get(name, 0)
        assert_close(getattr(ours, name), getattr(theirs, name), scale)
    for name in ("gain", "arrival_bits", "mean_gain", "mean_arrival_bits"):
        assert_close(getattr(ours, name), getattr(theirs, name))
    assert_close(ours.needed_bits, theirs.needed_bits, bits)


def assert_same_episode(plain, fast, act, **start):
    observations = [env.reset(**start)[0] for env in (plain, fast)]
    assert plain.instance == fast.instance
    for slot in range(plain.instance.slots):
        np.testing.assert_allclose(*observations, atol=2e-6)
        action = act()
        ours, theirs = plain.step(action), fast.step(action)
        observations = ours[0], theirs[0]
        assert ours[2:4] == theirs[2:4] == (slot == plain.instance.slots - 1, False)
        assert [*map(type, ours), *ours[4]] == [*map(type, theirs), *theirs[4]]
        assert_close(ours[1], theirs[1], 10)
        for name, value in theirs[4].items():
            assert type(ours[4][name]) is type(value)
            if name == "accuracy":  # A small α magnifies the rounding of a share near 0.
                shares = (info[name] ** (1 / plain.instance.alpha) for info in (ours[4], theirs[4]))
                assert_close(*shares, 1)
            else:
                assert_close(ours[4][name], value, name.startswith("cost") * 10)
        assert plain.broken == fast.broken
        if slot == 1:
            assert_same_present(plain, fast)
    np.testing.assert_allclose(*observations, atol=2e-6)
    assert_same_present(plain, fast)
    for (_, ours), (_, theirs) in zip(plain.plan(), fast.plan(), strict=True):
        assert_close(ours, theirs, theirs.max())


def random_actions(devices, seed):
    """Rounded, so that there are ties, and some beyond the space. Long or short airtimes."""
    rng = np.random.default_rng(seed)
    high = np.repeat([1.2, 1.2, rng.choice([-0.4, 1.2])], devices)
    return lambda: rng.uniform(-1.2, high).round(1)


def own_channel(rng, settings):
    return 1e-9 * rng.integers(3, size=(settings.slots, settings.devices))


def own_arrivals(rng, settings):
    return 1e5 * rng.poisson(2, (settings.slots, settings.devices))


@pytest.mark.parametrize(
    "keywords",
    [
        *({"scenario": name} for name in dt_gym.SCENARIOS),
        {"channel": own_channel, "arrivals": own_arrivals, "min_update": 0.5},
        {"accuracy": np.linspace(0.7, 0.2, 10), "tau": 4, "beta": [0, 0.25, 0.5, 1, 0.75] * 2},
        {"speed_m_s": 20, "rician_k": 2, "max_power_dbm": np.arange(10), "reward": "delay"},
        {"penalty_flat": 2, "penalty_energy": 0, "penalty_accuracy": 1, "penalty_regularity": 3},
        {"trace": "t.csv", "blocks": 2},
    ],
)
def test_a_seeds_episodes_are_the_kernels(keywords, tmp_path):
    wide_csv(tmp_path / "t.csv", np.random.default_rng(0).uniform(-90, -70, (60, 3)))
    plain, fast = PlainEnv(**keywords), DigitalTwinEnv(**keywords)
    assert plain.observation_space == fast.observation_space
    assert plain.action_space == fast.action_space
    for episode, seed in enumerate([5, None, None]):
        assert_same_episode(plain, fast, random_actions(plain.devices, episode), seed=seed)
        for env in (plain, fast) if episode == 1 else ():
            env.set_settings(energy_j=3e-5, penalty_flat=0.1)


@pytest.mark.parametrize("scenario", ["paper", "lossy", "fresh", "long"])
@pytest.mark.parametrize("how", ["shield", "decision", "targets", "pick"])
def test_the_shield_and_the_decoder_are_the_kernels(scenario, how):
    keywords = {"shield": True} if how in ("shield", "decision") else {"actions": how}
    plain, fast = (kind(scenario, slots=8, **keywords) for kind in (PlainEnv, DigitalTwinEnv))
    assert plain.observation_space == fast.observation_space
    fast.action_space.seed(0)
    for seed in (0, None):
        (ours, our_info), (theirs, info), ended = (
            *(e.reset(seed=seed) for e in (plain, fast)),
            False,
        )
        while not ended:
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
            action = fast.action_space.sample()
            if how == "decision":
                action = Decision(action[:10] > 0.2, 1e-3 * action[10:20] ** 2, np.full(10, 1e5))
            ours, our_reward, _, _, our_info = plain.step(action)
            theirs, reward, ended, _, info = fast.step(action)
            assert our_reward == pytest.approx(reward)
            assert our_info.keys() == info.keys()
            for name, value in info.items():
                assert our_info[name] == pytest.approx(value), name


@given(SETTINGS, st.integers(0, 999))
def test_any_setting_plays_as_in_the_kernel(settings, seed):
    act = random_actions(settings["devices"], seed)
    assert_same_episode(PlainEnv(**settings), DigitalTwinEnv(**settings), act, seed=seed)


@pytest.mark.parametrize("name", ODD)
def test_a_given_instance_plays_as_in_the_kernel(name):
    devices = ODD[name].devices
    plain, fast = PlainEnv(devices=devices), DigitalTwinEnv(devices=devices)
    assert_same_episode(plain, fast, random_actions(devices, 1), options={"instance": ODD[name]})


@pytest.mark.parametrize("loss", ["expected", "sampled"])
@pytest.mark.parametrize("seed", range(8))
def test_any_decision_plays_as_in_the_kernel(seed, loss):
    keywords = {"devices": 2, "slots": 4, "blocks": 1, "tau": 1, "loss": loss}
    keywords |= {"penalty_energy": seed % 2, "reward": ["penalised", "delay"][seed % 3 == 0]}
    rng = np.random.default_rng(seed)
    values = [0, 1], [-1e-3, 0, 1e-6, 1e-3, 1e-3, 2e-3], [-1, 0, 0, 1e5, 2e5, 1e6]

    def act():
        return Decision(*(rng.choice(row, 2) for row in values))

    assert_same_episode(PlainEnv(**keywords), DigitalTwinEnv(**keywords), act, seed=seed)


@pytest.mark.parametrize(("case", "name"), PLANS)
def test_reference_plans_replay(case, name):
    instance, plan = reference_instance(case), reference_plan(case, name)
    env = dt_gym.PhysicalActions(PlainEnv(devices=instance.devices))
    env.reset(options={"instance": instance})
    infos = [env.step(row)[4] for row in zip(plan.scheduled, plan.power_w, plan.bits, strict=True)]
    expected = REFERENCE[case]["plans"][name]
    assert set(env.unwrapped.broken) == set(expected["broken"])
    for kind in ("energy", "accuracy", "regularity"):
        assert infos[-1][f"broke_{kind}"] == (kind in expected["broken"])
    assert sum(info["delay_s"] for info in infos) == pytest.approx(expected["delay_s"], rel=1e-9)
    assert env.unwrapped.plan() == plan


def test_it_imports_no_numba():
    code = "import sys, dt_gym; env = dt_gym.PhysicalActions(dt_gym.PlainEnv()); env.reset();"
    code += "env.step(env.action_space.sample()); env.unwrapped.present();"
    code += "sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_gymnasiums_checker_passes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(PlainEnv(), skip_render_check=True)


def test_it_draws_the_kernels_picture():
    frames = []
    for kind in (PlainEnv, DigitalTwinEnv):
        env = kind("lossy", render_mode="rgb_array", area_m=900)
        env.reset(seed=0)
        env.step(np.zeros(30))
        frames.append(env.render())
    assert np.array_equal(*frames)


def test_misuse_is_named_and_loses_nothing():
    class Wider(PlainEnv):
        def features(self):
            return super().features() | {"age": self.age_slots}

    class Clashing(PlainEnv):
        def reveal(self):
            super().reveal()
            self.energy_j = 1 - self.spent_j

    env = PlainEnv(slots=1)
    for early in (lambda: env.step(np.zeros(30)), env.present, env.plan):
        with pytest.raises(ResetNeeded, match="reset"):
            early()
    env.reset(seed=0)
    for misuse, message in [
        (lambda: PlainEnv(actions="target"), "did you mean 'targets'"),
        (lambda: PlainEnv(acuracy=0.5), "did you mean 'accuracy'"),
        (lambda: env.step(np.full(30, np.nan)), "NaN"),
        (lambda: env.step(np.zeros(3)), r"\(30,\)"),
        (lambda: env.reset(options={"instance": reference_instance("tiny")}), "devices=3"),
        (env.plan, "step"),
        (Wider().reset, "features_per_device = 15 in Wider"),
        (Clashing().reset, "Clashing assigned to a setting"),
    ]:
        with pytest.raises(BadInput, match=message):
            misuse()
    assert env.step(np.zeros(30))[2]
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(np.zeros(30))


def test_gymnasium_makes_a_subclass_with_its_wrappers():
    env = gym.make(gym.envs.registration.EnvSpec("Mine-v0", PlainEnv), scenario="crowded")
    assert np.array_equal(env.reset(seed=1)[0], PlainEnv("crowded").reset(seed=1)[0])
