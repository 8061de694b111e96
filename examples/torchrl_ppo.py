"""PPO from TorchRL's parts, on the native batch."""

from typing import Any

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import dt_gym

COPIES, SLOTS = 128, 10


def main(steps: int = 200_000, episodes: int = 100) -> float:
    """Train, and return the score on `paper`."""
    batch = gym.make_vec("DigitalTwin-v0", COPIES, actions="targets", autoreset_mode="Disabled")
    env = GymWrapper(batch)
    env.set_seed(0)  # Copy i gets seed + i, so give further runs 1000, 2000 and so on.
    seen, given = env.observation_spec["observation"].shape[-1], env.action_spec.shape[-1]
    network = torch.nn.Sequential(MLP(seen, 2 * given, num_cells=[64, 64]), NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["loc", "scale"]),
        ["loc", "scale"],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(seen, 1, num_cells=[64, 64]))
    advantage = GAE(gamma=1.0, lmbda=0.95, value_network=critic)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
    optimiser = torch.optim.Adam(loss.parameters(), 1e-3)
    for _ in range(max(steps // (COPIES * SLOTS), 1)):
        with torch.no_grad():
            rollout = advantage(env.rollout(SLOTS, actor)).reshape(-1)
        for _ in range(4):
            terms = loss(rollout)
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"]).backward()
            optimiser.step()

    def policy(observation: Any) -> Any:
        with torch.no_grad():
            return network(torch.tensor(observation))[0].tanh().numpy()

    return dt_gym.evaluate(policy, actions="targets", episodes=episodes).score


if __name__ == "__main__":
    print(f"score {main():.3f}")
