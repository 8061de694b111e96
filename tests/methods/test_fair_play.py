"""A method is prepared as its library would, and loses nothing to noise or to compiling."""

import sys
import time
from types import SimpleNamespace

import gymnasium as gym
import numba
import numpy as np
import pytest
import torch
from cases import assert_same
from stable_baselines3 import PPO

import dt_gym
from dt_gym import Plan, check, clock, numba_cache, run, solve
from dt_gym.errors import Stopped
from dt_gym.methods import seeding
from dt_gym.methods.adapters import sb3
from dt_gym.methods.isolation import processes
from dt_gym.methods.isolation.remote import make_player
from dt_gym.methods.options import PlayOptions

SMALL = {"devices": 4, "blocks": 2, "slots": 4}
INSTANCE = dt_gym.draw(seed=7, **SMALL)


class Replay:
    def __init__(self, plan):
        self.tables = plan

    def act(self, slot):
        return [table[slot.index] for _, table in self.tables]


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("power_w", "bits", "broken"),
    [
        (0, -3e-7, []),
        (0, 3e-7, []),
        (-1e-12, 0, []),
        (1e-3, 3e-7, []),
        (0, -100, ["coupling"]),
        (1e-3, 100, ["coupling"]),
        (-1e-4, 0, ["power"]),
    ],
)
def test_a_solvers_noise_on_idle_links_is_rounded_off(causal, power_w, bits, broken):
    good = solve(INSTANCE.replace(energy_j=0.9 * INSTANCE.energy_j), "aea")
    idle = ~good.scheduled
    noisy = Plan(
        good.scheduled, np.where(idle, power_w, good.power_w), np.where(idle, bits, good.bits)
    )
    assert check(INSTANCE, noisy).broken
    taken = solve(INSTANCE, Replay(noisy) if causal else SimpleNamespace(plan=lambda _: noisy))
    assert check(INSTANCE, taken).broken == broken
    assert np.array_equal(taken.bits[~idle], good.bits[~idle])


class Predicting(torch.nn.Sequential):
    def predict(self, observation, deterministic):
        return self(torch.as_tensor(observation)), None


class Holding:
    def __init__(self, *layers):
        self.network = torch.nn.Sequential(*layers)

    def reset(self):
        pass

    def __call__(self, observation):
        return self.network(torch.as_tensor(observation))


def closing_over(*layers):
    network = torch.nn.Sequential(*layers)
    return lambda observation: network(torch.as_tensor(observation))


@pytest.mark.parametrize("make", [Predicting, Holding, closing_over])
def test_every_network_plays_without_dropout_and_is_left_as_it_was(make):
    layers = torch.nn.Linear(14, 3), torch.nn.Dropout(), torch.nn.Tanh().eval()
    weights, bias = (part.detach().numpy() for part in layers[0].parameters())
    expected = solve(INSTANCE, lambda seen: np.tanh(weights @ seen + bias), per_device=True)
    assert_same(solve(INSTANCE, make(*layers), per_device=True), expected)
    assert [layer.training for layer in layers] == [True, True, False]


@pytest.mark.parametrize(("frequency", "draws"), [(-1, 1), (2, 2)])
def test_gsde_noise_is_drawn_as_in_training_and_put_back(frequency, draws):
    env = gym.make("DigitalTwin-v0", **SMALL)
    model = PPO("MlpPolicy", env, use_sde=True, sde_sample_freq=frequency, device="cpu")
    distribution, used = model.policy.action_dist, []
    before = distribution.exploration_mat
    model.policy.action_net.register_forward_hook(
        lambda *_: used.append(distribution.exploration_mat[0, 0].item())
    )
    plans = [solve(INSTANCE, model, deterministic=False, seed=seed) for seed in (0, 0, 1)]
    assert plans[0] == plans[1] != plans[2]
    assert len(set(used[:4]) - {before[0, 0].item()}) == draws
    assert distribution.exploration_mat is before
    assert model.policy.training


def test_a_stopped_clock_counts_against_no_limit_in_a_worker():
    def plan(instance):
        with clock.stopped():
            time.sleep(1.5)
        return Plan(*np.zeros((3, 4, 4)))

    planner = SimpleNamespace(plan=plan)
    # The limit ends after 0.96 s, with its grace.
    with processes.WorkerPool() as pool:
        made = make_player(planner, PlayOptions(time_limit_s=0.1), pool).attempt(INSTANCE)
    assert made.seconds < 0.9


def test_compiling_counts_against_no_limit(monkeypatch):
    def slow_note(*_, **__):
        waited_s.append(100)

    def policy(observation):
        if not waited_s:
            function = numba.njit(lambda x: x + 1)
            numba_cache.keep_on_disk(function, 0, str)
            function(1)
        return np.zeros(12)

    waited_s, real = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + sum(waited_s))
    monkeypatch.setattr(numba_cache, "_announce", slow_note)
    monkeypatch.setattr(numba_cache, "folders", lambda: numba_cache.Folders((), None))
    assert run(INSTANCE, policy, time_limit_s=50).seconds < 50
    assert waited_s
    with pytest.raises(Stopped, match="time limit"):
        run(INSTANCE, lambda _: slow_note() or np.zeros(12), time_limit_s=50)


def test_the_private_attributes_of_stable_baselines3_may_go(capsys):
    model = PPO("MlpPolicy", gym.make("DigitalTwin-v0", **SMALL), device="cpu")
    assert not sb3.lost_its_statistics(model)
    assert not capsys.readouterr().err
    del model._last_original_obs
    assert not sb3.lost_its_statistics(model)
    assert "give normalize= if it was" in capsys.readouterr().err


def test_numpys_private_source_of_entropy_may_go(monkeypatch, capsys):
    def draw():
        with seeding.seeded(1, 0):
            return np.random.default_rng().random()

    assert draw() == draw()
    monkeypatch.delattr(np.random.bit_generator, "randbits")
    with seeding.seeded(1, 0):
        assert "does not reach a default_rng()" in capsys.readouterr().err


def test_joblibs_copy_of_loky_may_go(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib.externals.loky.backend", None)
    monkeypatch.setitem(sys.modules, "loky.backend", SimpleNamespace(get_context=str.upper))
    assert processes._loky() == "LOKY"
    monkeypatch.setitem(sys.modules, "loky.backend", None)
    with pytest.raises(dt_gym.RunFailed, match="pip install loky"):
        processes._loky()
