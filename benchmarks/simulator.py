"""Steps a second against CartPole, and how time and memory grow."""

from functools import partial
from typing import Any

import gymnasium as gym
from measuring import fastest, peak_bytes, show

ID = "dt_gym:DigitalTwin-v0"
STEPS = 5000


class Single:
    """`STEPS` random steps of one environment from `gym.make`."""

    def __init__(self, name: str, **settings: Any) -> None:
        self.env, self.steps = gym.make(name, **settings), STEPS
        self.env.action_space.seed(0)
        self.actions = [self.env.action_space.sample() for _ in range(1000)] * (STEPS // 1000)
        self.env.reset(seed=0)

    def __call__(self) -> None:
        for action in self.actions:
            _, _, ended, cut, _ = self.env.step(action)
            if ended or cut:
                self.env.reset()


class Batch:
    """Whole episodes of a batch. The steps that only reset take time but are not counted."""

    def __init__(self, size: int, episodes: int, threads: int | None = 1, **settings: Any) -> None:
        self.env: Any = gym.make_vec(ID, size, threads=threads, **settings)
        self.env.action_space.seed(0)
        self.actions = [self.env.action_space.sample() for _ in range(7)]
        self.calls = episodes * (self.env.settings.slots + 1)
        self.steps = episodes * self.env.settings.slots * size
        self.env.reset(seed=0)

    def __call__(self) -> None:
        for call in range(self.calls):
            self.env.step(self.actions[call % len(self.actions)])


def speed() -> None:
    """Print each case's speed as a multiple of CartPole's, beside the least that it should be."""
    cases: dict[str, tuple[Single | Batch, float | None]] = {
        "CartPole": (Single("CartPole-v1"), None),
        "one environment": (Single(ID), 1.2),
        "one environment, shielded": (Single(ID, shield=True), None),
        "one environment, targets": (Single(ID, actions="targets"), None),
        "1024, one thread": (Batch(1024, 8), 18),
        "1024, one thread, shielded": (Batch(1024, 8, shield=True), 11),
        "1024, one thread, targets": (Batch(1024, 8, actions="targets"), 11),
        "4096, one thread": (Batch(4096, 8), None),
        "4096, two threads": (Batch(4096, 8, threads=2), 28),
    }
    times = fastest({name: case for name, (case, _) in cases.items()}, 15)
    cartpole = STEPS / times.pop("CartPole")
    show("CartPole, steps a second", cartpole, ",.0f")
    for name, time in times.items():
        case, target = cases[name]
        show(f"{name}, × CartPole", case.steps / time / cartpole, at_least=target)


def growth() -> None:
    """Print what ten times the devices, slots or environments cost."""
    makers = {
        "base": partial(Batch, 1024, 8),
        "devices": partial(Batch, 1024, 8, devices=100, blocks=50),
        "slots": partial(Batch, 1024, 8, slots=100),
        "environments": partial(Batch, 10_240, 8),
        "environments, default threads": partial(Batch, 10_240, 8, threads=None),
    }
    times = fastest({name: make() for name, make in makers.items()}, 8)
    memory = {name: peak_bytes(lambda make=make: make()()) for name, make in makers.items()}
    for name in list(makers)[1:]:
        most = 11.5 if name.startswith("environments") else 12
        show(f"ten times the {name}, × the time", times[name] / times["base"], at_most=most)
        show(f"ten times the {name}, × the memory", memory[name] / memory["base"], at_most=12)


if __name__ == "__main__":
    speed()
    growth()
