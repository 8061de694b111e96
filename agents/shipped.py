"""The agents whose weights come with the package."""

from pathlib import Path

from .agent import Agent

DATA = Path(__file__).parent / "data"
PRETRAINED_FOLDER = DATA / "pretrained"
PPO_FOLDER = DATA / "ppo"
LAGRANGIAN_FOLDER = DATA / "lagrangian"


class PretrainedAgent(Agent):
    """The method `pretrained`: `actions="targets"`, trained by REINFORCE on a broad mix."""

    def __init__(self) -> None:
        super().__init__(PRETRAINED_FOLDER)


class PpoAgent(Agent):
    """The method `ppo`: raw actions behind the shield, trained by PPO."""

    def __init__(self) -> None:
        super().__init__(PPO_FOLDER)


class LagrangianAgent(Agent):
    """The method `lagrangian`: raw actions with no shield, learned from the penalties alone."""

    def __init__(self) -> None:
        super().__init__(LAGRANGIAN_FOLDER)
