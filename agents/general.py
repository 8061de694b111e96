"""The method `pretrained`: one set of weights for every setting."""

from pathlib import Path

from .agent import Agent

GENERAL = Path(__file__).parent / "data" / "general"


class General(Agent):
    """The shipped agent for `actions="targets"`, trained by REINFORCE on a broad mix."""

    def __init__(self) -> None:
        super().__init__(GENERAL)
