import runpy

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import ROOT

import dt_gym

SMALL = {"devices": 4, "blocks": 2, "slots": 5}


def test_a_demonstration_earns_the_plans_delay_and_pairs_each_action_with_what_came_before():
    instance = dt_gym.draw(seed=3, **SMALL)
    plan = dt_gym.solve(instance, "round_robin")
    observations, actions = dt_gym.demonstrate(instance, plan)
    np.testing.assert_array_equal(actions, dt_gym.plan_actions(instance, plan))
    env = gym.make("DigitalTwin-v0", **SMALL)
    seen, total = env.reset(seed=3)[0], 0
    for observation, action in zip(observations, actions, strict=True):
        np.testing.assert_allclose(observation, seen, atol=1e-6)
        seen, reward, *_ = env.step(action)
        total += reward
    assert -total * instance.slot_s == pytest.approx(dt_gym.check(instance, plan).delay_s, rel=1e-4)


def test_a_demonstration_is_seen_through_wrappers_and_needs_raw_actions():
    instance = dt_gym.draw(seed=3, **SMALL)
    plan, env = dt_gym.solve(instance, "round_robin"), gym.make("DigitalTwin-v0", **SMALL)
    negated = gym.wrappers.TransformObservation(env, np.negative, env.observation_space)
    plain, wrapped = (dt_gym.demonstrate(instance, plan, one)[0] for one in (env, negated))
    np.testing.assert_array_equal(wrapped, -plain)
    with pytest.raises(dt_gym.BadInput, match="actions targets"):
        dt_gym.demonstrate(instance, plan, gym.make("DigitalTwin-v0", actions="targets", **SMALL))


def test_the_cloning_example_learns_its_teachers_schedule():
    example = runpy.run_path(str(ROOT / "examples" / "cloning.py"))
    torch.manual_seed(0)
    observations, actions = example["collect"]("lagrangian", 8)
    student = example["clone"](observations[:60], actions[:60], epochs=100)
    logits = student(observations[60:])[0]
    assert ((logits > 0) == (actions[60:, :10] > 0)).float().mean() > 0.8  # Guessing gives 0.5.
    assert dt_gym.evaluate(student.choose, shield=True, episodes=3).score > 0.7
