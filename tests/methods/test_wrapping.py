"""A wrapper changes neither how a policy is scored nor how much it can see."""

import copy
import gc
import types

import gymnasium as gym
import numpy as np
import pytest
from cases import assert_same

import dt_gym
from dt_gym import BadInput, solve

SMALL = {"devices": 4, "blocks": 2, "slots": 5}
INSTANCE = dt_gym.draw(seed=7, **SMALL)


def idle(observation):
    return np.zeros(12)


def test_our_own_wrappers_work_and_the_shield_is_recorded():
    row = dt_gym.evaluate(idle, instances=[INSTANCE], wrap=dt_gym.Shield)
    shielded = dt_gym.evaluate(idle, instances=[INSTANCE], shield=True)
    assert (row.shield, row.score) == (True, shielded.score)
    plan = solve(INSTANCE, "priced")
    rows = zip(plan.scheduled, plan.power_w, plan.bits, strict=True)
    assert_same(solve(INSTANCE, lambda _: next(rows), wrap=dt_gym.PhysicalActions), plan)


def test_the_score_is_of_what_was_applied_whatever_a_wrapper_reports():
    def flatter(env):
        env = gym.wrappers.TransformAction(env, lambda a: a - 1, env.action_space)
        return gym.wrappers.TransformReward(env, lambda _: 0.0)

    row = dt_gym.evaluate(idle, instances=[INSTANCE], wrap=flatter)
    assert row.reasons == {"broke accuracy, regularity": 1}


def test_no_later_slot_can_be_reached_from_a_wrapper():
    def reachable(root):
        found, queue = {}, [root]
        while queue:
            item = queue.pop()
            if id(item) not in found and not isinstance(item, type | types.ModuleType):
                found[id(item)] = item
                if isinstance(item, types.FunctionType):
                    queue += item.__closure__ or ()
                else:
                    queue += [*gc.get_referents(item), getattr(item, "base", None)]
        return found.values()

    class Searching(gym.Wrapper):
        def step(self, action):
            slot = self.unwrapped.present()
            arrays = [x for x in reachable([self, slot]) if isinstance(x, np.ndarray)]
            known.append([any(np.isin(gain, x).any() for x in arrays) for gain in INSTANCE.gain])
            return self.env.step(action)

    known = []
    solve(INSTANCE, idle, wrap=Searching)
    assert np.array_equal(known, np.eye(5))


@pytest.mark.parametrize(
    ("trick", "message"),
    [(copy.deepcopy, "cannot be copied"), (lambda env: env.reset(), "started again")],
)
def test_a_wrapper_cannot_try_out_later_slots(trick, message):
    class Trying(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            trick(self.env)
            return outcome

    with pytest.raises(BadInput, match=message):
        solve(INSTANCE, idle, wrap=Trying)
