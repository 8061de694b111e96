"""A policy is scored as it plays in its own training environment, or it is refused."""

import copy
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import assert_same
from gymnasium.wrappers import (
    FlattenObservation,
    FrameStackObservation,
    NormalizeObservation,
    RescaleAction,
    TimeLimit,
    TransformObservation,
)
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import dt_gym
from dt_gym import BadInput, solve
from dt_gym.envs.setup import spaces

SMALL = {"devices": 4, "blocks": 2, "slots": 5}
INSTANCE = dt_gym.draw(seed=7, **SMALL)
ZERO, ONE = np.float32(0), np.float32(1)


def make(**more):
    return gym.make("DigitalTwin-v0", **SMALL | more)


def model_for(env, algorithm=PPO):
    """A barely trained model whose actions depend strongly on what it sees."""
    brief = {"learning_starts": 99, "buffer_size": 99}
    if algorithm is not SAC:
        brief = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, device="cpu", **brief)
    model.learn(16)
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 50
    return model


class Recorder(gym.Wrapper):
    """Plays `INSTANCE`, and keeps the plan of its first episode."""

    def reset(self, **_):
        self.rows = getattr(self, "rows", [])
        return self.env.reset(options={"instance": INSTANCE})

    def step(self, action):
        outcome = self.env.step(action)
        if self.unwrapped.simulator.slot > len(self.rows):
            self.rows.append(self.unwrapped.decision)
        return outcome

    @property
    def plan(self):
        return dt_gym.Plan(*np.swapaxes(self.rows, 0, 1))


def played_by_hand(model, around, **keywords):
    """The plan from Stable-Baselines3's own loop, in the vector environment `around` makes."""
    recorder = Recorder(make(**keywords))
    env = around(recorder)
    observation, done = env.reset(), [False]
    while not done[0]:
        observation, _, done, _ = env.step(model.predict(observation, deterministic=True)[0])
    return recorder.plan


def vector(env):
    return DummyVecEnv([lambda: env])


def frozen(statistics, venv):
    env = VecNormalize(venv, training=False)
    env.obs_rms = statistics.obs_rms
    return env


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_brings_its_statistics_or_is_refused(algorithm):
    statistics = VecNormalize(vector(make()))
    model = model_for(statistics, algorithm)
    before = copy.deepcopy(statistics.obs_rms)
    expected = played_by_hand(model, lambda env: frozen(statistics, vector(env)))
    assert_same(solve(INSTANCE, model), expected)
    assert (statistics.training, statistics.obs_rms.count) == (True, before.count)
    model.save("model")
    loaded = algorithm.load("model")
    with pytest.raises(BadInput, match=r"without its statistics.*normalize="):
        dt_gym.evaluate(loaded, instances=[INSTANCE])
    assert_same(solve(INSTANCE, loaded, normalize=statistics), expected)
    assert_same(solve(INSTANCE, loaded, normalize=False), played_by_hand(model, vector))
    assert solve(INSTANCE, loaded, normalize=False) != solve(INSTANCE, model)
    with pytest.raises(BadInput, match="has seen no observation"):
        solve(INSTANCE, algorithm.load("model", env=VecNormalize(vector(make()))))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("around", [vector, lambda e: VecNormalize(vector(e), norm_obs=False)])
def test_a_model_that_saw_plain_observations_needs_no_statistics(algorithm, around):
    model = model_for(around(make()), algorithm)
    model.save("model")
    assert_same(solve(INSTANCE, algorithm.load("model")), played_by_hand(model, vector))


def test_a_model_loaded_into_a_plain_environment_is_not_passed_silently(capsys):
    model_for(VecNormalize(vector(make()))).save("ppo")
    with pytest.raises(BadInput, match="without its statistics"):
        solve(INSTANCE, PPO.load("ppo", env=make()))
    model_for(VecNormalize(vector(make())), SAC).save("sac")
    solve(INSTANCE, SAC.load("sac", env=make()))
    assert "give normalize= if it was" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: RescaleAction(env, ZERO, ONE), "RescaleAction"),
        (lambda env: FlattenObservation(FrameStackObservation(env, 3)), "3 stacked frames"),
        (lambda env: VecFrameStack(vector(env), 2), "2 stacked frames"),
    ],
)
def test_a_wrapped_model_needs_its_wrappers(wrap, cause):
    model = model_for(wrap(make()))
    with pytest.raises(BadInput, match=f"{cause}.*wrap="):
        dt_gym.compare(["aea", model], instances=[INSTANCE], out="out")
    assert not list(Path().glob("out/*"))

    def around(env):
        return vector(wrapped) if isinstance(wrapped := wrap(env), gym.Env) else wrapped

    assert_same(solve(INSTANCE, model, wrap=wrap), played_by_hand(model, around))


def test_frames_that_were_stacked_after_normalising():
    statistics = VecNormalize(vector(make()))
    model = model_for(VecFrameStack(statistics, 3))
    expected = played_by_hand(model, lambda env: VecFrameStack(frozen(statistics, vector(env)), 3))
    for inner in (vector, lambda env: frozen(statistics, vector(env))):
        plan = solve(INSTANCE, model, wrap=lambda env, f=inner: VecFrameStack(f(env), 3))
        assert_same(plan, expected)


def test_gymnasiums_own_statistics():
    statistics = NormalizeObservation(make())
    model = model_for(statistics)
    with pytest.raises(BadInput, match="NormalizeObservation"):
        solve(INSTANCE, model)
    with pytest.raises(BadInput, match="has seen no observation"):
        solve(INSTANCE, model, wrap=NormalizeObservation)

    def restored(env):
        env = NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = statistics.obs_rms, False
        return env

    expected = played_by_hand(model, lambda env: vector(restored(env)))
    assert_same(solve(INSTANCE, model, normalize=statistics), expected)
    assert_same(solve(INSTANCE, model, wrap=restored), expected)


def test_statistics_take_the_place_of_their_wrapper(capsys):
    def clipped(env):
        return TransformObservation(env, lambda seen: seen.clip(-1, 1), env.observation_space)

    def wrap(env):
        return clipped(NormalizeObservation(env))

    trained = wrap(make())
    model, layer = model_for(trained), trained.env

    def restored(env):
        env = wrap(env)
        env.env.obs_rms, env.env.update_running_mean = layer.obs_rms, False
        return vector(env)

    assert_same(solve(INSTANCE, model, wrap=wrap, normalize=layer), played_by_hand(model, restored))
    with pytest.raises(BadInput, match="keep it in wrap"):
        solve(INSTANCE, model, wrap=wrap)
    assert capsys.readouterr().err == ""
    solve(INSTANCE, model, wrap=clipped, normalize=layer)
    assert "applied after TransformObservation" in capsys.readouterr().err


@pytest.mark.parametrize("copies", [1, 16])
def test_statistics_of_resets_alone_are_refused(copies):
    untrained = VecNormalize(DummyVecEnv([make] * copies))
    untrained.reset()
    untrained.reset()
    with pytest.raises(BadInput, match="only those of a reset"):
        solve(INSTANCE, idle, normalize=untrained)


def test_a_wrapper_reads_the_time_limit_from_the_spec():
    from sb3_contrib.common.wrappers import TimeFeatureWrapper

    def watching(observation):
        time_left.append(observation[-1])
        return np.zeros(12)

    time_left = []
    solve(INSTANCE, watching, wrap=lambda env: TimeFeatureWrapper(TimeLimit(env, 5)))
    assert time_left == pytest.approx([1, 0.8, 0.6, 0.4, 0.2])


def test_a_torch_module_gets_tensors_and_is_left_as_it_was():
    class FromNumpy(torch.nn.Sequential):
        def forward(self, observation):
            return super().forward(torch.from_numpy(observation))

    layers = torch.nn.Linear(56, 12), torch.nn.Dropout(), torch.nn.Tanh()
    weights, bias = (part.detach().numpy() for part in layers[0].parameters())
    expected = solve(INSTANCE, lambda seen: np.tanh(weights @ seen + bias))
    for network in (torch.nn.Sequential(*layers), FromNumpy(*layers)):
        assert_same(solve(INSTANCE, network), expected)
        assert network[1].training


def test_a_model_is_sampled_on_request_and_a_seed_repeats_it():
    model = model_for(make())
    before = torch.get_rng_state()
    plans = [solve(INSTANCE, model, deterministic=False, seed=seed) for seed in (0, 0, 1)]
    assert plans[0] == plans[1] != plans[2] != solve(INSTANCE, model, seed=1)
    assert torch.equal(torch.get_rng_state(), before)


def own_features(block):
    return np.tanh([block[0], block[1], block[3] - 1])


def test_a_per_device_policy_plays_as_a_team():
    def whole(observation):
        return np.array([own_features(block) for block in observation.reshape(4, -1)]).T.ravel()

    expected = solve(INSTANCE, whole)
    assert solve(INSTANCE, own_features, per_device=True) == expected

    class Stating:
        observation_space, action_space = spaces(1)
        __call__ = staticmethod(own_features)

    assert solve(INSTANCE, Stating) == expected
    assert dt_gym.evaluate(Stating, instances=[INSTANCE]).per_device
    with pytest.raises(BadInput, match="per_device=True"):
        solve(INSTANCE, Stating, per_device=False)


class Smoothing:
    """Acts on a running mean of what it has seen."""

    def reset(self):
        self.mean = 0

    def __call__(self, block):
        self.mean = (self.mean + block) / 2
        return own_features(self.mean)


class SmoothingModel:
    def predict(self, block, state=None, episode_start=None, deterministic=False):
        self.mean = ((0 if episode_start[0] else self.mean) + block) / 2
        return own_features(self.mean), None


@pytest.mark.parametrize("kind", [Smoothing, SmoothingModel])
def test_each_device_has_a_memory_of_its_own(kind):
    def whole(observation):
        means[:] = (means + observation.reshape(4, -1)) / 2
        return np.array([own_features(mean) for mean in means]).T.ravel()

    means, policy = np.zeros((4, 14), np.float32), kind()
    expected = solve(INSTANCE, whole)
    for _ in range(2):
        assert_same(solve(INSTANCE, policy, per_device=True), expected)
    policy.lock = threading.Lock()
    with pytest.raises(BadInput, match=r"cannot be copied.*Scored"):
        dt_gym.evaluate(policy, instances=[INSTANCE], per_device=True)


def test_a_team_through_supersuit():
    import supersuit

    from dt_gym.envs.parallel import parallel_env

    def wrap(env):
        return supersuit.frame_stack_v1(env, 2)

    batch = supersuit.pettingzoo_env_to_vec_env_v1(wrap(parallel_env(**SMALL)))
    model = model_for(supersuit.concat_vec_envs_v1(batch, 1, base_class="stable_baselines3"))
    with pytest.raises(BadInput, match="2 stacked frames"):
        solve(INSTANCE, model)
    team, rows = wrap(parallel_env(**SMALL)), []
    seen, _ = team.reset(options={"instance": INSTANCE})
    while team.agents:
        seen, *_ = team.step({k: model.predict(seen[k], deterministic=True)[0] for k in seen})
        rows.append(team.unwrapped.env.decision)
    assert_same(solve(INSTANCE, model, wrap=wrap), dt_gym.Plan(*np.swapaxes(rows, 0, 1)))


def test_another_number_of_devices_is_refused():
    class Stating:
        observation_space, action_space = spaces(10)
        __call__ = staticmethod(own_features)

    with pytest.raises(BadInput, match="for 10 devices, not 14"):
        dt_gym.evaluate(Stating, "crowded")


def idle(observation):
    return np.zeros(12)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (idle, {"wrap": lambda env: make()}, "return the environment that it is given"),
        (idle, {"wrap": lambda env: env.unwrapped.instance}, "only the present"),
        (idle, {"wrap": lambda env: TimeLimit(env, 2)}, "before its last slot"),
        (idle, {"wrap": 3}, "must be a function"),
        (idle, {"normalize": "statistics.pkl"}, "file.py:object"),
        (idle, {"normalize": True}, "brings no statistics"),
        (idle, {"normalize": {"mean": 0}}, "normalize is a dict"),
        (idle, {"actions": "target"}, "did you mean 'targets'"),
        (idle, {"actions": "pick", "per_device": True}, "one choice for all"),
        (idle, {"per_device": "no"}, "True or False"),
        (idle, {"deterministic": False}, "for a model with predict"),
        (idle, {"seed": -1}, "whole number from 0"),
        ("aea", {"wrap": FlattenObservation}, "takes observations"),
        ("priced", {"actions": "pick"}, "takes observations"),
        ("pretrained", {"actions": "pick"}, "plays with actions="),
        ("pretrained", {"wrap": lambda e: FrameStackObservation(e, 2)}, "without these wrappers"),
    ],
)
def test_options_that_cannot_hold_are_refused(method, options, message):
    with pytest.raises(BadInput, match=message):
        solve(INSTANCE, method, **options)


def test_a_model_trained_with_masks_gets_them():
    from sb3_contrib import MaskablePPO

    model = model_for(make(actions="pick"), MaskablePPO)
    with pytest.raises(BadInput, match='actions="pick"'):
        solve(INSTANCE, model)
    env = Recorder(make(actions="pick"))
    (observation, info), done = env.reset(), False
    while not done:
        pick, _ = model.predict(observation, deterministic=True, action_masks=info["action_mask"])
        observation, _, done, _, info = env.step(pick)
    assert solve(INSTANCE, model, actions="pick") == env.plan

    def last_allowed(observation, action_masks):
        allowed.append(action_masks.sum())
        return np.flatnonzero(action_masks)[-1]

    allowed = []
    row = dt_gym.evaluate(last_allowed, instances=[INSTANCE], actions="pick")
    assert (row.actions, allowed[:2]) == ("pick", [4, 3])
    closed = dt_gym.evaluate(last_allowed, instances=[INSTANCE], actions="pick", step_limit_s=9)
    assert closed.score == row.score > 0


def test_a_policy_chooses_its_own_actions():
    class Targets:
        actions = "targets"

        def __call__(self, observation):
            return np.zeros(12)

    env = Recorder(make(actions="targets"))
    env.reset()
    for _ in range(5):
        env.step(np.zeros(12))
    assert solve(INSTANCE, Targets) == solve(INSTANCE, idle, actions="targets") == env.plan
    team = solve(INSTANCE, lambda _: np.zeros(3), actions="targets", per_device=True)
    assert team == env.plan != solve(INSTANCE, idle)
    with pytest.raises(BadInput, match="plays with actions='targets', not 'raw'"):
        solve(INSTANCE, Targets, actions="raw")
    Targets.observation_space, Targets.actions = spaces(4, "targets")[0], []
    with pytest.raises(BadInput, match='actions="targets"'):
        solve(INSTANCE, Targets)


def test_a_missing_shield_is_mentioned(capsys):
    model = model_for(make(shield=True))
    solve(INSTANCE, model, shield=True)
    assert capsys.readouterr().err == ""
    solve(INSTANCE, model)
    assert "give shield=True" in capsys.readouterr().err
