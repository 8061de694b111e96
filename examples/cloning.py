"""Behaviour cloning in plain PyTorch: `python examples/cloning.py [TEACHER]`.

The teacher is any method. The default, `alternating`, is the paper's algorithm.
"""

import sys

import numpy as np
import torch
from torch import Tensor, nn

import dt_gym

FEATURES = 14
WIDTH = 64


class Student(nn.Module):
    """One network for all devices, each of which also sees the mean over the devices."""

    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Sequential(nn.Linear(FEATURES, WIDTH), nn.ReLU())
        self.head = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 3))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logit of scheduling each device, its power, and one airtime for all."""
        own = self.own(observations.unflatten(-1, (-1, FEATURES)))
        others = own.mean(-2, keepdim=True).expand_as(own)
        logits, powers, airtimes = self.head(torch.cat([own, others], -1)).unbind(-1)
        return logits, powers, airtimes.mean(-1, keepdim=True)

    @torch.no_grad()
    def choose(self, observation: np.ndarray) -> np.ndarray:
        """Return the raw action for one observation."""
        logits, powers, airtime = self(torch.as_tensor(observation))
        return torch.cat([logits.sigmoid(), powers, airtime.expand_as(powers)]).clip(-1, 1).numpy()


def collect(teacher: str, episodes: int) -> tuple[Tensor, Tensor]:
    """Return the teacher's observations and actions, a row for each slot of each episode."""
    instances = [dt_gym.draw("paper", seed=seed) for seed in range(episodes)]
    shown = [dt_gym.demonstrate(one, dt_gym.solve(one, teacher)) for one in instances]
    observations, actions = (np.concatenate(part) for part in zip(*shown, strict=True))
    return torch.as_tensor(observations), torch.as_tensor(actions)


def clone(observations: Tensor, actions: Tensor, epochs: int = 100) -> Student:
    """Return a student that is fitted to the teacher's actions."""
    priorities, powers, airtimes = actions.chunk(3, dim=1)
    scheduled = (priorities > 0).float()
    sends = airtimes > -1  # The power of a device that sends nothing means nothing.
    longest = airtimes.amax(1, keepdim=True)  # The slowest device sets the delay.
    student = Student()
    optimiser = torch.optim.Adam(student.parameters(), 5e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
    for _ in range(epochs):
        for rows in torch.randperm(len(actions)).split(128):
            logits, power, airtime = student(observations[rows])
            loss = nn.functional.binary_cross_entropy_with_logits(logits, scheduled[rows])
            loss += (sends[rows] * (power - powers[rows]) ** 2).mean()
            loss += ((airtime - longest[rows]) ** 2).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        schedule.step()
    return student


def main(teacher: str = "alternating", episodes: int = 200, scored: int | None = None) -> float:
    """Clone the teacher, and return the student's score on `paper` behind the shield."""
    student = clone(*collect(teacher, episodes))
    return dt_gym.evaluate(student.choose, shield=True, episodes=scored).score


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print(f"score {main(*sys.argv[1:2]):.3f}")
