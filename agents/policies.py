"""The networks as Stable-Baselines3 policies."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from dt_gym.envs.kernel.observe import WIDTH

from . import network
from .network import Kind


class _Layers(nn.ModuleDict):
    def __init__(self, kind: Kind, shapes: dict[str, tuple[int, int]]) -> None:
        super().__init__({name: nn.Linear(*shape) for name, shape in shapes.items()})
        self.kind = kind

    def layer(self, name: str, inputs: Tensor) -> Any:
        return self[name](inputs)


class Actor(_Layers):
    """Observations to choices. It starts out choosing about 0 everywhere."""

    def __init__(self, kind: Kind, devices: int, width: int) -> None:
        super().__init__(kind, network.actor_layers(kind, devices, width))
        for name, parameter in self.named_parameters():
            if name.startswith(("device", "out")):
                parameter.data *= 0.1

    def forward(self, observations: Tensor) -> Any:
        """Return the choices."""
        return network.actor(self.kind, self.layer, torch.relu, torch.cat, observations)


class Critic(_Layers):
    """Observations, followed by choices if it `judges_choices`, to one value."""

    def __init__(self, kind: Kind, devices: int, width: int, judges_choices: bool) -> None:
        if kind == "mlp":
            inputs = devices * WIDTH + judges_choices * (2 * devices + 1)
            super().__init__(kind, network.mlp_layers(inputs, 1, width))
        else:
            first = {"own": (WIDTH + 3 * judges_choices, width)}
            super().__init__(kind, first | network.mlp_layers(width, 1, width))
        self.devices = devices

    def forward(self, inputs: Tensor) -> Any:
        """Return the value."""
        if self.kind == "shared":
            size = self.devices
            features = inputs[:, : size * WIDTH].reshape(-1, size, WIDTH)
            if (choices := inputs[:, size * WIDTH :]).numel():
                parts = (choices[:, :size], choices[:, size:-1], choices[:, -1:].expand(-1, size))
                features = torch.cat([features, torch.stack(parts, 2)], 2)
            inputs = torch.relu(self.layer("own", features)).mean(1)
        return network.mlp(self.layer, torch.relu, inputs)


class PpoPolicy(ActorCriticPolicy):
    """`Actor` and `Critic` in place of SB3's networks."""

    def __init__(self, *args: Any, shape: tuple[Kind, int, int], **kwargs: Any) -> None:
        kwargs["net_arch"] = []
        super().__init__(*args, **kwargs)
        self.action_net, self.value_net = Actor(*shape), Critic(*shape, False)  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5)


class _OffPolicy:
    """What SAC and TD3 share: `Critic` in place of each Q-network."""

    def __init__(self, *args: Any, shape: tuple[Kind, int, int], **kwargs: Any) -> None:
        self.shape = shape
        super().__init__(*args, net_arch=[], **kwargs)  # type: ignore[call-arg]

    def make_critic(self, features_extractor: Any = None) -> Any:
        critic = super().make_critic(features_extractor)  # type: ignore[misc]
        critic.q_networks = [Critic(*self.shape, True) for _ in critic.q_networks]
        for index, q_network in enumerate(critic.q_networks):
            setattr(critic, f"qf{index}", q_network)
        return critic


class SacPolicy(_OffPolicy, SACPolicy):
    """`Actor` as the mean of SAC's policy."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        """Return SB3's actor around ours, with little noise at first."""
        actor: Any = super().make_actor(features_extractor)
        actor.mu = Actor(*self.shape)
        nn.init.zeros_(actor.log_std.weight)
        nn.init.constant_(actor.log_std.bias, -1.5)
        return actor


class Td3Policy(_OffPolicy, TD3Policy):
    """`Actor` as TD3's policy."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        """Return SB3's actor around ours."""
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(Actor(*self.shape), nn.Tanh())
        return actor


def actor_of(policy: nn.Module) -> Actor:
    """Return the actor that a policy plays with."""
    return next(module for module in policy.modules() if isinstance(module, Actor))
