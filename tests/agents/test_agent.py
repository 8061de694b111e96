import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import DATA
from dt_agents.agent import Agent
from dt_agents.shipped import PPO_FOLDER, PpoAgent
from dt_agents.training import train
from dt_agents.vec_env import SB3VecEnv
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecCheckNan, VecFrameStack, VecMonitor, VecNormalize

import dt_gym

ID = "dt_gym:DigitalTwin-v0"
SAMPLE = DATA / "format_1" / "run"


def test_the_adapter_equals_single_environments_across_episode_ends():
    ours, theirs = SB3VecEnv(gym.make_vec(ID, 3)), make_vec_env(ID, 3, seed=5)
    ours.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (25, 3, 30)):
        (*got, infos), (*expected, references) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        for name, value in infos[1].items():
            assert value == pytest.approx(references[1][name], rel=1e-12)
        assert ("terminal_observation" in infos[1]) == got[2][1]


def test_standard_wrappers_work_on_the_adapter():
    env = VecMonitor(VecCheckNan(SB3VecEnv(gym.make_vec(ID, 2)), raise_exception=True))
    env = VecFrameStack(VecNormalize(env), 2)
    env.reset()
    info = [env.step(np.zeros((2, 30)))[3][0] for _ in range(10)][-1]
    assert (info["episode"]["l"], info["terminal_observation"].shape) == (10, (280,))


@pytest.mark.parametrize("devices", [1, 7, 100])
def test_pretrained_takes_any_number_and_order_of_devices(devices):
    blocks = gym.make(ID, devices=devices).reset(seed=0)[0].reshape(devices, -1)
    order, agent = np.random.default_rng(0).permutation(devices), PpoAgent()
    expected = agent(blocks.ravel()).reshape(3, devices)[:, order]
    assert agent(blocks[order].ravel()).reshape(3, devices) == pytest.approx(expected, abs=1e-4)


def test_pretrained_is_small_and_beats_aea():
    assert sum(file.stat().st_size for file in PPO_FOLDER.iterdir()) < 10**6
    assert [row.method for row in dt_gym.compare(["aea", "ppo"], episodes=10)] == [
        "ppo",
        "aea",
    ]


def test_the_released_run_still_plays_and_resumes():
    recorded = json.loads((DATA / "format_1" / "run_action.json").read_text())
    assert Agent(SAMPLE)(recorded["observation"]) == pytest.approx(recorded["action"], abs=1e-5)
    shutil.copytree(SAMPLE, "run")
    assert train("run", resume=True, steps=6000)["steps"] >= 6000


@pytest.mark.parametrize("algo", ["es", "reinforce", "td3", "dqn"])
def test_a_stored_run_on_the_decoder_still_plays_and_resumes(algo):
    shutil.copytree(DATA / "format_1" / f"run_{algo}", "run")
    recorded = json.loads(Path("run/action.json").read_text())
    np.testing.assert_allclose(Agent("run")(recorded["observation"]), recorded["action"], atol=1e-5)
    steps = json.loads(Path("run/history.json").read_text())["history"][-1]["steps"]
    assert train("run", resume=True, steps=steps + 1)["steps"] > steps


def test_new_settings_leave_a_released_agent_s_identity_alone():
    assert Agent(SAMPLE).recipe == json.loads((SAMPLE / "run.json").read_text())["config"]


def test_an_mlp_is_refused_for_another_number_of_devices():
    train("run", policy="mlp", steps=1, environment={"devices": 4, "blocks": 2, "slots": 5})
    with pytest.raises(dt_gym.BadInput, match="trained for 4 devices"):
        dt_gym.evaluate("run", episodes=1)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("weights.safetensors", "junk", "damaged"),
        ("run.json", '{"config": {"width": 5}}', "embed.weight"),
        ("run.json", '{"config": {"polcy": "mlp"}}', "did you mean 'policy'"),
        ("run.json", '{"format": 9}', "upgrade"),
    ],
)
def test_a_damaged_run_is_named(file, content, message):
    shutil.copytree(SAMPLE, "run")
    Path("run", file).write_text(content)
    with pytest.raises(dt_gym.BadInput, match=message):
        Agent("run")
