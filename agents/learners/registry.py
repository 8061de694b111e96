"""The values of `--algo`. A new learner is one file with an `Algorithm`, and one line here."""

from pkgutil import resolve_name

from dt_gym.errors import unknown

from .base import Algorithm

LEARNERS = {
    "ppo": "dt_agents.learners.ppo:Ppo",
    "sac": "dt_agents.learners.sac:Sac",
    "td3": "dt_agents.learners.td3:Td3",
    "ddpg": "dt_agents.learners.ddpg:Ddpg",
    "dqn": "dt_agents.learners.dqn:Dqn",
    "es": "dt_agents.learners.evolution:EsAlgorithm",
    "reinforce": "dt_agents.learners.reinforce:ReinforceAlgorithm",
    "lagrangian": "dt_agents.learners.lagrangian:Lagrangian",
}


def algorithm_class(name: object) -> type[Algorithm]:
    """Return the algorithm that has this name."""
    if not isinstance(name, str) or name not in LEARNERS:
        raise unknown("algo", name, LEARNERS)
    found: type[Algorithm] = resolve_name(LEARNERS[name])
    return found


def algorithms() -> dict[str, type[Algorithm]]:
    """Return every algorithm, by name."""
    return {name: algorithm_class(name) for name in LEARNERS}
