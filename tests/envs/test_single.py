import copy
import random
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import MAX_POWER_W, PLANS, REFERENCE, chance, rate, reference_instance, reference_plan
from extremes import SETTINGS
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dt_gym
from dt_gym import BadInput, Instance, Plan, check


def make(**settings):
    return gym.make("DigitalTwin-v0", **settings)


def start(instance, **settings):
    env = make(devices=instance.devices, **settings)
    return env, env.reset(options={"instance": instance})[0]


def replay(instance, plan):
    env = dt_gym.PhysicalActions(start(instance)[0])
    steps = [env.step(row) for row in zip(plan.scheduled, plan.power_w, plan.bits, strict=True)]
    return env.unwrapped.broken, [s[1] for s in steps], [s[4] for s in steps]


@pytest.mark.parametrize(
    "settings",
    [{}, {"shield": True, "scenario": "lossy"}, {"actions": "targets"}, {"actions": "pick"}],
)
def test_both_checkers_pass_without_a_warning(settings):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**settings).unwrapped)
        sb3_check_env(make(**settings))


@pytest.mark.parametrize(("case", "name"), PLANS)
def test_reference_plans_replay(case, name):
    expected = REFERENCE[case]["plans"][name]
    broken, rewards, infos = replay(reference_instance(case), reference_plan(case, name))
    assert sorted(broken) == sorted(expected["broken"])
    assert sum(info["delay_s"] for info in infos) == pytest.approx(expected["delay_s"], rel=1e-9)
    assert infos[-1]["feasible"] == (not broken)
    if not broken:
        assert sum(rewards) == pytest.approx(-expected["delay_s"] / 0.1, rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*reward is an inf")
@given(st.integers(0, 999), st.sampled_from(["expected", "sampled"]), st.integers(1, 5), st.data())
def test_any_plan_replays_as_the_checker_says(seed, loss, tau, data):
    instance = dt_gym.draw(seed=seed, devices=2, slots=5, blocks=1, tau=tau, beta=0.5, loss=loss)
    plan = Plan(
        data.draw(arrays(bool, (5, 2))),
        data.draw(arrays(float, (5, 2), elements=st.sampled_from([-1e-3, 0, 1e-6, 1e-3, 2e-3]))),
        data.draw(arrays(float, (5, 2), elements=st.sampled_from([-1, 0, 0, 1e5, 2e5, 1e6]))),
    )
    broken, rewards, infos = replay(instance, plan)
    verdict = check(instance, plan)
    assert broken == verdict.broken
    assert sum(info["delay_s"] for info in infos) == pytest.approx(verdict.delay_s)
    assert not np.isnan([*rewards, *(v for info in infos for v in info.values())]).any()


def test_an_action_means_what_the_manual_says():
    env, _ = start(Instance(gain=[[1e-10] * 4], blocks=2))
    env.step([0.5, 7, 0.5, -1, 0, 1, 1, 1, -0.4, 1, 1, 1])
    scheduled, power_w, bits = env.unwrapped.decision
    assert scheduled.tolist() == [True, True, False, False]
    assert power_w[:2] == pytest.approx([MAX_POWER_W / 2, MAX_POWER_W])
    assert bits[0] == pytest.approx(0.1 * 0.3**2 * rate(MAX_POWER_W / 2, 1e-10))
    assert bits[1] == pytest.approx(3e5 / chance(MAX_POWER_W, 1e-10))


@pytest.mark.parametrize("devices", [7, 130])
@given(data=st.data())
def test_the_highest_priorities_are_scheduled(devices, data):
    priority = data.draw(arrays(int, devices, elements=st.integers(-4, 4), fill=st.nothing())) / 4
    blocks = data.draw(st.integers(1, devices + 1))
    env, _ = start(Instance(gain=[[1e-9] * devices], blocks=blocks))
    env.step(np.concatenate([priority, np.zeros(2 * devices)]))
    expected = [k for k in np.argsort(-priority, kind="stable")[:blocks] if priority[k] > -1]
    assert np.flatnonzero(env.unwrapped.decision.scheduled).tolist() == sorted(expected)


def test_an_idle_episode_runs_to_its_end_and_pays_the_stated_penalties():
    env = make()
    env.reset(seed=0)
    for slot in range(10):
        _, reward, ended, cut, info = env.step(-np.ones(30))
        missing, visits = 0.6**2.5 * (slot + 1), 10 * (slot >= 3)
        assert (info["cost_accuracy"], info["cost_regularity"]) == pytest.approx((missing, visits))
        assert reward == pytest.approx(-0.5 - 5 * missing - 0.5 * (visits > 0) - 0.5 * visits)
        assert (ended, cut, info["feasible"]) == (slot == 9, False, False)


def test_overspending_is_charged_once():
    instance = Instance(gain=[[1e-9]] * 2, energy_j=1e-6, accuracy=0)
    env, _ = start(instance, penalty_flat=1, penalty_energy=2)
    first, second = (dt_gym.PhysicalActions(env).step(([1], [1e-3], [d]))[4] for d in (1e5, 0))
    over = 1e-3 * 1e5 / rate(1e-3, 1e-9) / 1e-6 - 1
    assert (first["cost"], second["cost"]) == pytest.approx((1 + 2 * over, 0))


def test_features_follow_the_manual():
    instance = Instance(gain=[[1e-9, 1e-11]] * 4, mean_gain=1e-10, blocks=1, tau=2, beta=1)
    snr, share = np.log10(MAX_POWER_W * 1e-9 / instance.noise_w), 0.6**2.5
    airtime = (10 * 1e-4 / (MAX_POWER_W * 0.4)) ** 0.5
    expected = [snr / 2 - 1, 1, 1, 0.2, 1, 1 / 3, 0, 0, 2 * share, 2 * share, airtime]
    assert start(instance)[1][:14] == pytest.approx([*expected, np.log10(3), 0.5, 0.25], abs=1e-5)


@pytest.mark.parametrize("actions", ["raw", "targets"])
@pytest.mark.parametrize("means", [{}, {"mean_gain": None, "mean_arrival_bits": None}])
def test_later_slots_change_no_earlier_observation(means, actions):
    first, other = (dt_gym.draw("lossy", seed, arrivals="bursty") for seed in (0, 1))
    first = first.replace(**means)
    names = ("gain", "arrival_bits", "loss_draws")
    second = first.replace(
        **{n: np.vstack([getattr(first, n)[:6], getattr(other, n)[6:]]) for n in names}
    )
    seen = []
    for instance in (first, second):
        env, observation = start(instance, shield=True, actions=actions)
        seen.append([observation, *(env.step(np.zeros(30))[0] for _ in range(6))])
    assert np.array_equal(seen[0][:6], seen[1][:6])
    assert not np.array_equal(seen[0][6], seen[1][6])


def test_a_seed_gives_one_episode_everywhere_and_touches_no_global_state():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    env = make()
    here = env.reset(seed=5)[0].tobytes().hex()
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    assert env.unwrapped.instance == dt_gym.draw(seed=5)
    code = "import gymnasium as g;"
    code += "print(g.make('dt_gym:DigitalTwin-v0').reset(seed=5)[0].tobytes().hex())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == here


@pytest.mark.parametrize("actions", ["raw", "targets"])
@given(SETTINGS, st.booleans(), st.data())
def test_any_action_in_any_setting_stays_in_the_space(actions, settings, shield, data):
    env = make(actions=actions, shield=shield, **settings)
    # A smaller share of a backlog vanishes in its rounding.
    assume(not 0 < env.unwrapped.settings.required_share.max() < 1e-10)
    observations = [env.reset(seed=0)[0]]
    for _ in range(settings["slots"]):
        action = data.draw(arrays(float, 3 * settings["devices"], elements=st.floats(-2, 2)))
        observation, reward, *_ = env.step(action)
        observations.append(observation)
        assert np.isfinite(reward)
    assert all(o.dtype == np.float32 and o in env.observation_space for o in observations)
    kept = {"energy"} if shield or actions != "raw" else set()
    assert env.unwrapped.broken == check(env.unwrapped.instance, env.unwrapped.plan()).broken
    assert not set(env.unwrapped.broken) - ({"accuracy", "regularity", "energy"} - kept)


def test_misuse_is_named_and_loses_nothing():
    env = make(slots=1).unwrapped
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(np.zeros(30))
    env.reset(seed=0)
    for action, message in (
        (np.full(30, np.nan), "NaN"),
        (np.zeros(3), r"\(30,\)"),
        ("a", "numeric"),
    ):
        with pytest.raises(BadInput, match=message):
            env.step(action)
    assert env.step(np.zeros(30))[2]
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(np.zeros(30))
    with pytest.raises(BadInput, match="devices=3"):
        env.reset(options={"instance": reference_instance("tiny")})
    with pytest.raises(BadInput, match="did you mean 'shield'"):
        make(sheild=True)


def test_a_copy_in_mid_episode_goes_on_alike():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    env.reset()
    env.step(np.zeros(30))
    env.render()
    twin = copy.deepcopy(env)
    assert [env.step(np.zeros(30))[1] for _ in range(9)] == [
        twin.step(np.zeros(30))[1] for _ in range(9)
    ]
    assert np.array_equal(env.reset()[0], twin.reset()[0])


def test_own_models_get_the_seed():
    models = {
        "channel": lambda rng, s: (1e-9 * rng.random((s.slots, s.devices)), [5e-10] * s.devices),
        "arrivals": lambda rng, s: rng.poisson(100, (s.slots, s.devices)),
    }
    env, draws = make(**models), []
    for seed in (1, 1, 2):
        env.reset(seed=seed)
        draws.append(env.unwrapped.instance)
    assert draws[0] == draws[1] != draws[2] == dt_gym.draw(seed=2, **models)
    assert draws[0].gain.max() < 1e-9
    assert (draws[0].mean_gain[0], draws[0].mean_arrival_bits) == (5e-10, None)
    assert draws[0].arrival_bits.mean() == pytest.approx(100, abs=5)
    with pytest.raises(BadInput, match="decibels"):
        make(channel=lambda rng, s: np.full((10, 10), -90)).reset()


@pytest.mark.parametrize("actions", ["raw", "targets", "pick"])
def test_the_present_after_the_last_step_is_the_checkers(actions):
    env, ended = make(actions=actions, slots=3).unwrapped, False
    env.reset(seed=0)
    env.action_space.seed(0)
    while not ended:
        ended = env.step(env.action_space.sample())[2]
    now, verdict = env.present(), check(env.instance, env.plan())
    assert (now.index, now.arrival_bits.any()) == (3, False)
    assert now.backlog_bits == pytest.approx(verdict.backlog_bits[-1], abs=1e-6)
    assert now.age_slots.tolist() == verdict.age_slots[-1].tolist()
    assert now.needed_bits == pytest.approx(0.6**2.5 * 9e6 - verdict.delivered_bits.sum(), abs=1e-6)


@pytest.mark.parametrize("how", ["held", "asked for again", "assigned"])
def test_restoring_np_random_repeats_the_episodes_and_changes_none(how):
    def play(count):
        return [env.reset()[0].tolist() for _ in range(count)]

    env = gym.make("dt_gym:DigitalTwin-v0", devices=3, slots=3)
    env.reset(seed=0)
    untouched = play(7)
    env.reset(seed=0)
    before, rng = play(3), env.np_random
    saved = copy.deepcopy(rng)
    assert before + play(4) == untouched
    if how == "assigned":
        env.np_random = saved
    else:
        (rng if how == "held" else env.np_random).bit_generator.state = saved.bit_generator.state
    assert play(4) == untouched[3:]


class Measuring(dt_gym.PlainEnv):
    def account(self, decision, sent):
        return super().account(decision, sent) | {"senders": int(decision.scheduled.sum())}


@pytest.mark.parametrize("keywords", [{}, {"actions": "pick"}, {"env_class": Measuring}])
def test_reset_gives_the_keys_and_types_of_a_step_as_minaris_collector_needs(keywords):
    env = gym.make("dt_gym:DigitalTwin-v0", devices=2, slots=2, **keywords)
    first = env.reset(seed=0)[1]
    for _ in range(2):
        info = env.step(env.action_space.sample())[4]
        assert {n: type(v) for n, v in first.items()} == {n: type(v) for n, v in info.items()}
    assert (first["delay_s"], first["cost"], first["feasible"]) == (0, 0, True)
