"""From a `present()` alone, the shield and the decoder decide as they do inside the kernel."""

import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate

from dt_gym import Instance
from dt_gym.envs.plain_shield import FromPresent
from dt_gym.envs.single import DigitalTwinEnv
from dt_gym.model.slot import Slot

UNEVEN = {"devices": 4, "blocks": 3, "slots": 7, "beta": [0, 1 / 3, 2 / 3, 1], "energy_j": 2e-5}
SETTINGS = [
    UNEVEN | {"fading_correlation": 0.9, "accuracy": np.linspace(0.7, 0.4, 7)},
    UNEVEN | {"loss": "sampled", "min_update": 0.25, "arrivals": "bursty"},
]
ARRAYS = Slot.model_fields.keys() - Instance.model_fields.keys() - {"index", "sampled_loss"}
ARRAYS |= {"gain", "arrival_bits", "mean_gain", "mean_arrival_bits"}


def together(presents):
    if len(presents) == 1:
        return presents[0]
    arrays = {name: np.stack([getattr(one, name) for one in presents], -1) for name in ARRAYS}
    return Slot(**dict(presents[0]) | arrays)


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("actions", ["raw", "targets", "pick"])
def test_it_observes_and_decides_as_the_kernel(actions, settings, batch):
    envs = [DigitalTwinEnv(actions=actions, shield=True, **settings) for _ in range(batch)]
    follower = FromPresent(actions, batch)
    envs[0].action_space.seed(0)
    for episode in range(2):
        seen = [env.reset(seed=10 * episode + i)[0] for i, env in enumerate(envs)]
        follower.show(together([env.present() for env in envs]))
        while envs[0].present().index < 7:
            assert follower.look() == pytest.approx(np.array(seen), abs=1e-5)
            slot, chosen = envs[0].present().index, [envs[0].action_space.sample() for _ in envs]
            decision = follower.decide(np.array(chosen))
            seen = [env.step(action)[0] for env, action in zip(envs, chosen, strict=True)]
            assert (decision is None) == (envs[0].present().index == slot)
            if decision is not None:
                expected = np.stack([env.decision for env in envs], -1).squeeze()
                assert np.array(decision) == pytest.approx(expected, rel=1e-6)
                follower.show(together([env.present() for env in envs]))
        assert follower.look() == pytest.approx(np.array(seen), abs=1e-5)


def test_dropped_bits_do_not_count_as_delivered():
    gain = np.array([1e-9, 1e-10])
    env = DigitalTwinEnv(devices=2)
    env.reset(options={"instance": Instance(gain=[gain])})
    halves = np.full(2, 1.5e5)
    present = Slot(**dict(env.present()) | {"backlog_bits": halves, "dropped_bits": halves})
    assert present.delivered_bits == 0
    follower = FromPresent()
    follower.show(present)
    decision = follower.decide([1, 1, 1, 1, -1, -1])
    assert decision.bits @ chance(MAX_POWER_W, gain) == pytest.approx(0.6**2.5 * 6e5)
    assert np.ptp(decision.bits / rate(MAX_POWER_W, gain)) == pytest.approx(0)


def test_a_present_can_be_changed_in_part():
    env = DigitalTwinEnv(devices=2, slots=3)
    env.reset(seed=0)
    present = env.present().replace(energy_left_j=np.array([1e-6, 2e-6]))
    assert (present.slots, present.energy_j.shape, present.arrival_bits.shape) == (3, (2,), (2,))
    assert present.energy_left_j.tolist() == [1e-6, 2e-6]
