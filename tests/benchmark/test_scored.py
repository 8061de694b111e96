"""A user's own loop on `Scored` gets the score that the checker gives for what it applied."""

import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from dt_baselines.aea import Aea

import dt_gym
from dt_gym import BadInput, PlainEnv, Scored
from dt_gym.benchmark.verification import verify
from dt_gym.envs.parallel import parallel_env

SUITE = dt_gym.load_suite("paper")


def make(**keywords):
    return gym.make("DigitalTwin-v0", **keywords)


def by_device(block):
    return np.tanh([block[0], block[1], block[3] - 1]).astype(np.float32)


def policy(observation):
    return np.array([by_device(block) for block in np.reshape(observation, (10, -1))]).T.ravel()


def careful(env):
    """A policy that is feasible without a shield."""
    return lambda _: dt_gym.Decision(*Aea().act(env.unwrapped.present()))


def play(env, choose=policy, **reset):
    """Play an episode, and return its total delay if it was feasible."""
    (observation, _), done, delay_s = env.reset(**reset), False, 0
    while not done:
        observation, _, done, _, info = env.step(choose(observation))
        delay_s += info["delay_s"]
    return delay_s if info["feasible"] else np.inf


def expected(count, choose=policy, **keywords):
    """Bound over delay, from the bare environment's own info."""
    env = make(**keywords)
    delays = [play(env, choose, options={"instance": x}) for x in SUITE.instances[:count]]
    scores = np.divide(SUITE.bounds_s[:count], delays)
    assert scores.any()
    return pytest.approx(scores.tolist(), rel=1e-5)


def test_resets_seeds_and_later_episodes_change_nothing():
    env = Scored(make(shield=True), episodes=3)
    env.reset(seed=5)
    env.reset()
    play(env, seed=9)
    for refused in (env.row, lambda: env.save("out")):
        with pytest.raises(BadInput, match="2 of 3 episodes remain"):
            refused()
    for _ in range(4):
        play(env, seed=9)
    row = env.row("mine")
    assert (row.scores[0], env.remaining) == (expected(3, shield=True), 0)
    assert (row.method, row.shield, row.foresight, row.per_device) == ("mine", True, False, False)
    assert row.difference == pytest.approx(
        dt_gym.evaluate(policy, episodes=3, shield=True).difference
    )


def test_an_episode_that_is_left_has_no_second_try():
    env = Scored(make(shield=True), episodes=2)
    env.step(policy(env.reset()[0]))
    play(env)
    row = env.row()
    assert row.scores[0] == [0, pytest.approx(expected(2, shield=True).expected[1])]
    assert row.reasons == {"was reset before its last slot": 1}


@pytest.mark.parametrize(
    "build",
    [
        lambda: dt_gym.Shield(Scored(make(), episodes=1)),
        lambda: Scored(dt_gym.Shield(make()), episodes=1),
    ],
)
def test_the_shield_wrapper_is_recorded_on_either_side(build):
    play(env := build())
    row = env.get_wrapper_attr("row")()
    assert (row.shield, row.scores[0]) == (True, expected(1, shield=True))


def test_the_leaderboard_takes_a_saved_result(cli):
    env = Scored(make(actions="targets"))
    while env.remaining:
        play(env, lambda _: np.zeros(30))
    file = env.save("out", name="all zero")
    loaded = dt_gym.load_result(file)
    assert (loaded.score, loaded.actions, loaded.episodes) == (env.row().score, "targets", 100)
    outcome = cli("leaderboard", "out")
    assert (outcome.status, "all zero" in outcome.out) == (0, True)
    with pytest.raises(BadInput, match="overwrite=True"):
        env.save("out", name="all zero")
    assert env.save("out", name="all zero", overwrite=True) == file


class Deaf(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset()


def changed_midway():
    env = Scored(make())
    env.set_wrapper_attr("accuracy", 0.1)
    env.reset()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Scored(make(energy_j=1)), "energy_j=1.0, but the suite paper has 0.0001"),
        (lambda: Scored(make(scenario="frugal")), 'or give suite="frugal"'),
        (lambda: Scored(make(), "crowded"), 'scenario="crowded"'),
        (lambda: Scored(parallel_env(slots=3)), "slots=3|accuracy="),
        (lambda: Scored(PlainEnv(channel=lambda rng, s: np.ones((10, 10)))), "own channels"),
        (lambda: Scored(make(), "papr"), "did you mean 'paper'"),
        (lambda: Scored(make(), SUITE), "give its name"),
        (lambda: Scored(make(), episodes=0), "episodes is 0"),
        (lambda: Scored(gym.make_vec("DigitalTwin-v0", 2)), "one environment"),
        (lambda: Scored(gym.make("CartPole-v1")), "one environment"),
        (lambda: Scored(make()).reset(options={"instance": SUITE.instances[1]}), "chooses"),
        (lambda: Scored(Deaf(make())).reset(), "not playing the suite's instance"),
        (changed_midway, "accuracy=0.1"),
    ],
)
def test_what_contradicts_the_suite_is_refused(attempt, message):
    with pytest.raises(BadInput, match=message):
        attempt()


class Blind(PlainEnv):
    def features(self):
        return super().features() | {"fade": 0}

    def account(self, decision, sent):
        return super().account(decision, sent) | {"ticks": 1}

    def pay(self, info):
        return -self.age_slots.mean()


@pytest.mark.parametrize("kind", [PlainEnv, Blind])
def test_a_plain_environment_may_change_what_is_seen_or_paid(kind):
    env = Scored(kind(), episodes=4)
    while env.remaining:
        play(env, careful(env))
    assert env.row().scores[0] == pytest.approx(dt_gym.evaluate("aea", episodes=4).scores[0])
    assert env.row().feasible == 1
    assert env.row().measures == ({"ticks": 10} if kind is Blind else {})


@pytest.mark.parametrize("suite", ["lossy", "fresh", "frugal"])
def test_the_unchanged_model_is_never_refused(suite):
    env, rng = Scored(PlainEnv(suite), suite, episodes=6), np.random.default_rng(0)
    delays = [play(env, lambda _: rng.uniform(-1.3, 1.3, 30)) for _ in range(5)]
    delays += [play(env, lambda _: np.ones(30) * -1)]
    bounds = dt_gym.load_suite(suite).bounds_s[:6]
    assert env.row().scores[0] == pytest.approx(np.divide(bounds, delays).tolist())


class Faster(PlainEnv):
    def link(self, power_w):
        rate, chance = super().link(power_w)
        return 1.001 * rate, chance


class Harvesting(PlainEnv):
    def reveal(self):
        super().reveal()
        self.spent_j *= 0.99


class Computing(PlainEnv):
    def account(self, decision, sent):
        info = super().account(decision, sent)
        return info | {"delay_s": info["delay_s"] + 1e-4}


class Stricter(PlainEnv):
    def violations(self, sent, delivered_share):
        return super().violations(sent, delivered_share) | {"regularity": 1.0}


class Shorter(PlainEnv):
    def step(self, action):
        observation, reward, _, cut, info = super().step(action)
        return observation, reward, self.slot == 2, cut, info


class Shadowed(PlainEnv):
    def reset(self, **keywords):
        outcome = super().reset(**keywords)
        self.instance = self.instance.replace(gain=self.instance.gain / 2)
        return outcome


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Shorter, "after 2 of 10 slots"),
        (Shadowed, "not playing the suite's instance"),
    ],
)
def test_a_class_that_leaves_the_suites_episodes_is_refused(kind, message):
    env = Scored(kind(), episodes=1)
    with pytest.raises(BadInput, match=message):
        play(env, careful(env))
    with pytest.raises(BadInput, match=message):
        env.row()


@pytest.mark.parametrize(
    ("kind", "departure"),
    [
        (Faster, "delay_s|spent_j"),
        (Harvesting, "spent_j"),
        (Computing, "delay_s"),
        (Stricter, "list of broken limits"),
    ],
)
def test_changed_dynamics_get_their_own_numbers_and_no_score(kind, departure, capsys):
    env = Scored(kind(), episodes=1)
    delay_s = play(env, careful(env))
    row = env.row()
    assert (row.score, row.gap, row.env_class) == (None, None, kind.__name__)
    assert row.delay_s == (None if kind is Stricter else pytest.approx(delay_s))
    assert re.search(f"its ({departure}) is not", capsys.readouterr().err)
    with pytest.raises(BadInput, match="not ranked on a suite"):
        verify(env.save("out"))


def test_a_team_is_scored_as_the_whole_is():
    from pettingzoo.utils import parallel_to_aec

    scored = pickle.loads(pickle.dumps(Scored(parallel_env(shield=True), episodes=2)))  # noqa: S301
    turns = parallel_to_aec(scored)
    while scored.remaining:
        turns.reset(seed=1)
        for _ in turns.agent_iter():
            observation, _, ended, _, _ = turns.last()
            turns.step(None if ended else by_device(observation))
    row = scored.row()
    assert (row.scores[0], row.per_device, row.shield) == (expected(2, shield=True), True, True)
    with pytest.raises(BadInput, match="around Scored"):
        Scored(parallel_to_aec(parallel_env()))


def test_stable_baselines3s_evaluate_policy():
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    model = PPO("MlpPolicy", make(), seed=0, device="cpu")
    env = Scored(make(shield=True), episodes=3)
    evaluate_policy(model, Monitor(env), env.remaining)
    choose = lambda seen: model.predict(seen, deterministic=True)[0]  # noqa: E731
    assert env.row().scores[0] == expected(3, choose, shield=True)


def test_a_torchrl_rollout():
    import torch
    from torchrl.envs import GymWrapper

    def actor(observation):
        return torch.as_tensor(policy(observation.numpy()))

    env = Scored(make(actions="targets"), episodes=3)
    GymWrapper(env).rollout(35, actor, break_when_any_done=False)
    assert env.row().scores[0] == expected(3, actions="targets")


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_loop_in_the_style_of_cleanrl(mode):
    env = Scored(make(shield=True), episodes=3)
    wrapped = gym.wrappers.ClipAction(gym.wrappers.RecordEpisodeStatistics(env))
    envs = gym.vector.SyncVectorEnv([lambda: wrapped], autoreset_mode=mode)
    observations, _ = envs.reset(seed=1)
    while env.remaining:
        observations, *_ = envs.step(policy(observations[0])[None])
    assert env.row().scores[0] == expected(3, shield=True)
