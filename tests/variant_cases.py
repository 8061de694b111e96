"""The examples that have a problem, brute force on tiny episodes, and changes of unit."""

import itertools
from pathlib import Path

import numpy as np

import dt_gym
from dt_gym.variants.record import EpisodeRecord
from dt_gym.variants.variant import Variant, load_class

EXAMPLES = Path(__file__).parent.parent / "examples"
WITH_PROBLEM = {
    "harvesting": "Harvesting",
    "local_computing": "LocalComputing",
    "energy_cost": "EnergyCost",
    "finite_buffer": "FiniteBuffer",
}
# Settings under which the example's own rule matters in an episode of two slots.
_TINY_SETTINGS = {
    "harvesting": {"battery_j": 2.5e-5, "harvest_j": 1e-5},
    "local_computing": {"max_local_bits": 2e4},
    "finite_buffer": {"buffer_bits": 3.5e5, "max_lost_bits": 1e5},
}
# The powers of (bits, joules, seconds) in the unit of each setting.
_UNITS = {
    "battery_j": (0, 1, 0),
    "harvest_j": (0, 1, 0),
    "max_local_bits": (1, 0, 0),
    "joules_at_most": (0, 1, 0),
    "seconds_per_joule": (0, -1, 1),
    "buffer_bits": (1, 0, 0),
    "max_lost_bits": (1, 0, 0),
}


class Unchanged(dt_gym.PlainEnv):
    def extend_problem(self, problem):
        pass


def example(name, **settings):
    return Variant(load_class(f"{EXAMPLES / name}.py:{WITH_PROBLEM[name]}"), settings)


def tiny(name, seed):
    """An example, and an episode of two slots in which two devices share one block."""
    instance = dt_gym.draw(seed=seed, slots=2, devices=2, blocks=1, arrival_bits=[3e5, 1e5])
    return example(name, **_TINY_SETTINGS.get(name, {})), instance


def brute_force(variant, instance, episode, powers=(1, 0.5, 0.25, 0.1)):
    """The least objective on a grid of decisions, each played in the environment.

    A slot chooses its device, its power and the class's own action. The first may send ahead.
    """
    env, least = variant.start(instance, episode), np.inf
    own_actions = (-1, 1) if env.actions_per_device > 3 else (0,)
    first = itertools.product(range(2), powers, own_actions, (1, 1.4, 2))
    second = itertools.product(range(2), powers, own_actions, (1,))
    for choices in itertools.product(first, second):
        env.reset(options={"instance": instance, "episode": episode})
        if all(env.step(_decision(env, *choice))[4]["feasible"] for choice in choices):
            least = min(least, EpisodeRecord.of(env).objective)
    return least


def _decision(env, device, power, own_action, ahead):
    """The decision that delivers `ahead` times what accuracy needs now."""
    scheduled = np.arange(2) == device
    nothing = dt_gym.Decision(scheduled, scheduled * power * env.instance.max_power_w, np.zeros(2))
    with np.errstate(all="ignore"):
        env.read_action(np.full((env.actions_per_device, 2), float(own_action)))
        for_free = env.transmit(nothing).delivered_bits.sum()
        with_one_bit = env.transmit(nothing._replace(bits=1.0 * scheduled)).delivered_bits.sum()
    needed = max(ahead * env.present().needed_bits - for_free, 0)
    return nothing._replace(bits=scheduled * needed / max(with_one_bit - for_free, 1e-12))


def in_other_units(variant, instance, bits=1, joules=1, seconds=1):
    """The same episode with every amount of bits, joules and seconds multiplied by these."""
    factors = np.array([bits, joules, seconds], float)
    own = {n: value * np.prod(factors ** _UNITS[n]) for n, value in variant.settings.items()}
    return variant.changed(**own), instance.replace(
        arrival_bits=instance.arrival_bits * bits,
        mean_arrival_bits=instance.mean_arrival_bits * bits,
        bandwidth_hz=instance.bandwidth_hz * bits / seconds,
        energy_j=instance.energy_j * joules,
        slot_s=instance.slot_s * seconds,
        max_power_dbm=instance.max_power_dbm + 10 * np.log10(joules / seconds),
        noise_dbm_per_hz=instance.noise_dbm_per_hz + 10 * np.log10(joules / bits),
    )
