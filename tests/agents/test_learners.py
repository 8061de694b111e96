"""The learners from Stable-Baselines3, apart from the loop that runs them."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from dt_agents.agent import Agent, Policy
from dt_agents.config import Config
from dt_agents.learners.base import Events
from dt_agents.learners.sb3.base import build
from dt_agents.learners.sb3.learner import actor_weights, learner_state, restore
from dt_agents.networks.actor import Shape, allowed, to_actions
from dt_agents.networks.sb3_policies import Actor, Critic
from dt_agents.training import train

import dt_gym

ID = "dt_gym:DigitalTwin-v0"
SMALL = {"devices": 4, "blocks": 2, "slots": 5}
LEARNERS = [
    ("ppo", "raw", "shared"),
    ("ppo", "raw", "mlp"),
    ("ppo", "targets", "independent"),
    ("sac", "raw", "mlp"),
    ("sac", "targets", "shared"),
    ("td3", "raw", "shared"),
    ("td3", "targets", "mlp"),
    ("ddpg", "raw", "independent"),
    ("dqn", "pick", "shared"),
    ("dqn", "pick", "mlp"),
]


@pytest.fixture(autouse=True)
def _one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def history(folder):
    return json.loads(Path(folder, "history.json").read_text())["history"]


def observations(actions, **settings):
    return gym.make_vec(ID, 5, actions=actions, **settings).reset(seed=0)[0]


@pytest.mark.parametrize(("algo", "actions", "policy"), LEARNERS)
def test_numpy_plays_as_torch_and_a_checkpoint_holds_everything(algo, actions, policy):
    config = Config(algo=algo, actions=actions, policy=policy, width=8, environment=SMALL)
    model, seen = build(config, 0), observations(actions, **SMALL)
    model.learn(600 if algo == "ppo" else model.learning_starts + 4 * model.n_envs)
    expected = model.predict(seen, deterministic=True)[0]
    if algo != "dqn":
        expected = to_actions(expected, 4, actions).reshape(5, -1)
    played = Policy(config, actor_weights(model))
    assert played(seen) == pytest.approx(expected, abs=1e-5)
    assert played(seen[0]) in gym.make(ID, actions=actions, **SMALL).action_space
    other, state = build(config, 0), learner_state(model)
    restore(other, state)
    np.testing.assert_equal(learner_state(other), state)
    assert any("exp_avg" in name for name in state)


@pytest.mark.parametrize(
    ("algo", "actions", "steps"),
    [("ppo", "targets", 20_000), ("ddpg", "targets", 40_000), ("dqn", "pick", 16_000)],
)
def test_the_decoder_s_actions_are_learned(algo, actions, steps):
    best = train("run", algo=algo, actions=actions, steps=steps, width=16, environment=SMALL)
    assert best["score"] > history("run")[0]["score"] + 0.02


@pytest.mark.parametrize(("algo", "actions", "policy"), [LEARNERS[i] for i in (0, 2, 4, 7, 8)])
def test_a_run_plays_with_min_update_as_it_validated(algo, actions, policy):
    fresh = SMALL | {"min_update": 0.25}
    best = train("run", algo=algo, actions=actions, policy=policy, steps=1, environment=fresh)
    draws = gym.make(ID, **fresh).unwrapped.sampler.instances(20, "validation")
    row = dt_gym.evaluate("run", instances=draws)
    assert row.score == pytest.approx(best["score"], abs=1e-4)
    assert (row.actions, row.per_device, row.score > 0.3) == (
        actions,
        policy == "independent",
        True,
    )


def test_an_independent_device_sees_only_its_own_features():
    train("run", policy="independent", steps=1, environment=SMALL)
    seen, agent = observations("raw", **SMALL)[0].reshape(4, -1), Agent("run")
    together = agent(seen.ravel()).reshape(3, 4).T
    assert together == pytest.approx(agent(seen), abs=1e-6)
    with pytest.raises(dt_gym.BadInput, match='actions="raw"'):
        agent(observations("targets", **SMALL))


@pytest.mark.parametrize("kind", ["shared", "independent"])
def test_absent_devices_change_no_output(kind):
    few, many = Shape(kind, "raw", 4, 8), Shape(kind, "raw", 6, 8)
    seen = torch.tensor(observations("raw", **SMALL))
    padded = torch.nn.functional.pad(seen, (0, 2 * few.features))
    actor, wide_actor = Actor(few, False), Actor(many, True)
    critic, wide_critic = Critic(few, False, True), Critic(many, True, True)
    wide_actor.load_state_dict(actor.state_dict())
    wide_critic.load_state_dict(critic.state_dict())
    with torch.no_grad():
        choices, wide = actor(seen), wide_actor(padded)
        expected = critic(torch.cat([seen, choices], 1)).numpy()
        assert wide_critic(torch.cat([padded, wide], 1)).numpy() == pytest.approx(
            expected, abs=1e-6
        )
    expected = to_actions(choices.numpy(), 4, "raw")
    assert to_actions(wide.numpy(), 6, "raw")[..., :4] == pytest.approx(expected, abs=1e-6)


def test_shaping_adds_to_a_return_only_what_no_action_changes():
    def returns(choice):
        envs = build(Config(actions="targets", environment=SMALL), 0).env
        first, total = envs.reset(), 0
        (batch, _), *_ = envs._parts
        for slot in range(5):
            if slot == 0:
                instances = batch.instances
            total += envs.step(np.full((envs.num_envs, 9), choice))[1]
        env = gym.make_vec(ID, envs.num_envs, actions="targets", **SMALL)
        assert np.array_equal(env.reset(options={"instances": instances})[0], first)
        action = to_actions(np.full((envs.num_envs, 9), choice), 4, "targets").reshape(-1, 12)
        return total, sum(env.step(action)[1] for _ in range(5))

    # Shaped returns are slots × (1 + return / estimate), with an estimate that both share.
    (shaped, plain), (other_shaped, other_plain) = returns(0.0), returns(0.5)
    alike = np.isclose((shaped - 5) / plain, (other_shaped - 5) / other_plain, rtol=1e-4)
    assert alike.mean() > 0.9
    assert not np.allclose(plain, other_plain)


def test_dqn_explores_only_what_is_allowed():
    model = build(Config(algo="dqn", across=["paper", "crowded"], width=8), 0)
    buffer = model.learn(2000).replay_buffer
    mask = allowed(buffer.observations[: buffer.pos].reshape(-1, 14, 36))
    picks = buffer.actions[: buffer.pos].ravel()
    assert mask[np.arange(len(picks)), picks].all()
    assert set(picks) == set(range(14))


@pytest.mark.parametrize("algo", ["sac", "td3", "ddpg"])
def test_a_resumed_run_refills_its_buffer_by_its_policy(algo):
    config = Config(algo=algo, width=8, environment=SMALL)
    learner = config.algorithm.learner(config, 5000, 1, Events(Path("log")))
    state = dict(learner.state())
    (bias,) = (n for n in state if n.startswith("policy/actor.") and n.endswith("out.bias"))
    learner.restore(state | {bias: np.array([1.0], np.float32)})
    learner.learn(5400, lambda: None)
    airtimes = learner.model.replay_buffer.actions[:50, :, -1]
    assert airtimes.mean() == pytest.approx(np.tanh(1), abs=0.06)


@pytest.mark.parametrize("algo", ["sac", "td3", "ddpg"])
def test_a_warm_start_survives_learning_and_resuming(algo):
    expert = {"imitate": "priced", "imitate_episodes": 30}
    train("run", algo=algo, steps=1000, width=16, environment=SMALL, **expert)
    train("run", resume=True, steps=2000)
    first, *later = (point["score"] for point in history("run"))
    assert min(later) > first - 0.03
