"""Draw and freeze any suite that is not frozen yet. A released suite never changes.

A draw joins its suite only if `priced` finds a plan for it, so every instance is feasible
(for sampled loss, in expectation).
"""

from itertools import count

from dt_gym.benchmark.suites import FOLDER, SIZES, Suite, admit, save_suite
from dt_gym.model.sampler import Sampler
from dt_gym.model.settings import scenario_settings

SEEDS_PER_SUITE = 10_000


def freeze(name: str, first_seed: int) -> None:
    """Freeze the first feasible draws from `first_seed` on."""
    sampler, instances, bounds_s = Sampler(scenario_settings(name)), [], []
    for seed in count(first_seed):
        (instance,) = sampler.instances(1, "suite", seed)
        if (bound_s := admit(instance)) is None:
            print(f"{name}: passed over draw {seed}")
            continue
        instances.append(instance)
        bounds_s.append(bound_s)
        if len(instances) == SIZES[name]:
            break
    suite = Suite(name, instances, bounds_s, version=1)
    save_suite(suite, sampler.settings)
    print(f"{name}: {suite.hash}")


if __name__ == "__main__":
    for number, name in enumerate(SIZES):
        if not (FOLDER / f"{name}.npz").exists():
            freeze(name, number * SEEDS_PER_SUITE)
