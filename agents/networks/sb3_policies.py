"""The networks as Stable-Baselines3 policies."""

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from . import actor as network
from .actor import Shape

_ADAM: dict[str, Any] = {"fused": True} if torch.__version__ >= "2.4" else {}
"""Use Adam's fused form. With layers this small, the usual one would take a tenth of a run."""
_EMPHASIS = 5.0
"""The factor on targets in the critic's input."""
_NEVER = -1e6
"""The value of a forbidden pick. It is not −inf, as an episode's last step multiplies it by 0."""


class _Layers(nn.ModuleDict):
    """Linear layers. If `padded`, an observation's blocks of zeros stand for absent devices.

    Memory access limits the speed more than arithmetic does, so operations work in place.
    """

    def __init__(self, shape: Shape, padded: bool, sizes: dict[str, tuple[int, int]]) -> None:
        super().__init__({name: nn.Linear(*size) for name, size in sizes.items()})
        self.shape, self.padded = shape, padded

    def layer(self, name: str, inputs: Tensor, plus: Tensor | None = None) -> Any:
        linear: Any = self[name]
        return (inputs @ linear.weight.T).add_(linear.bias if plus is None else plus + linear.bias)

    def relu(self, values: Tensor) -> Tensor:
        return values.relu_()

    def join(self, parts: list[Tensor]) -> Tensor:
        return torch.cat(parts, 1)

    def blocks(self, inputs: Tensor) -> Tensor:
        devices, features = self.shape.devices, self.shape.features
        return inputs[:, : devices * features].reshape(-1, devices, features)

    def mean_over(self, blocks: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor | None]:
        """Return the mean over the devices that are present, and which those are if not all."""
        if not self.padded:
            return lambda values: values.sum(1) / self.shape.devices, None
        present = blocks.detach().abs().sum(2).sign_()
        shares = (present / present.sum(1, keepdim=True))[..., None]
        return lambda values: (values * shares).sum(1), present


class Actor(_Layers):
    """Observations to choices. It starts out choosing about 0 everywhere."""

    def __init__(self, shape: Shape, padded: bool) -> None:
        super().__init__(shape, padded, network.actor_layers(shape))
        for name, parameter in self.named_parameters():
            if name.startswith(("device", "out")):
                parameter.data *= 0.1

    def forward(self, observations: Tensor) -> Any:
        """Return the choices, which are 0 for absent devices."""
        blocks = self.blocks(observations)
        mean, present = self.mean_over(blocks)
        choices = network.actor(self.shape.kind, self, blocks, mean)
        # The shared choice falls on the first device's mask, which is always 1.
        return choices if present is None else choices * present.repeat(1, 3)[:, : choices.shape[1]]


class Critic(_Layers):
    """Observations, followed by choices if it `judges_choices`, to one value."""

    def __init__(self, shape: Shape, padded: bool, judges_choices: bool) -> None:
        if shape.kind == "mlp":
            inputs = shape.devices * shape.features + judges_choices * shape.choices
            sizes = network.mlp_layers(inputs, 1, shape.width)
        else:
            sizes = {"own": (shape.features + 3 * judges_choices, shape.width)}
            sizes |= network.mlp_layers(shape.width, 1, shape.width)
        super().__init__(shape, padded, sizes)

    def forward(self, inputs: Tensor) -> Any:
        """Return the value."""
        if self.shape.kind != "mlp":
            blocks, size = self.blocks(inputs), self.shape.devices
            mean, _ = self.mean_over(blocks)
            if (choices := inputs[:, size * self.shape.features :]).numel():
                # Targets vary far less than the features. Unscaled, the critic would neglect them.
                choices = choices * _EMPHASIS if self.shape.actions == "targets" else choices
                parts = choices.tensor_split([size, 2 * size], 1)
                blocks = torch.cat([blocks, torch.stack(torch.broadcast_tensors(*parts), 2)], 2)
            inputs = mean(self.relu(self.layer("own", blocks)))
        return network.mlp(self, inputs)


class _Values(nn.Module):
    """The value of each pick: the state's, plus the device's advantage (a duelling network)."""

    def __init__(self, shape: Shape, padded: bool) -> None:
        super().__init__()
        self.actor = Actor(shape, padded)

    def forward(self, observations: Tensor) -> Tensor:
        size, allowed = self.actor.shape.devices, network.allowed(self.actor.blocks(observations))
        advantage, parts, whole = self.actor(observations).tensor_split([size, 2 * size], 1)
        shares = allowed / allowed.sum(1, keepdim=True).clamp(min=1)
        value = whole + ((parts - advantage) * shares).sum(1, keepdim=True)
        return torch.where(allowed, value + advantage, _NEVER)


class _Ours:
    """The base of SB3 policies whose networks are replaced by ours."""

    def __init__(self, *args: Any, shape: Shape, padded: bool, **kwargs: Any) -> None:
        self.layout = shape, padded
        super().__init__(*args, net_arch=[], optimizer_kwargs=dict(_ADAM), **kwargs)  # type: ignore[call-arg]

    def set_training_mode(self, mode: bool) -> None:
        """Do nothing: no layer depends on the mode, and SB3 sets it three times a step."""


class PpoPolicy(_Ours, ActorCriticPolicy):
    """`Actor` and `Critic` for PPO."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.action_net, self.value_net = Actor(*self.layout), Critic(*self.layout, False)  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, **_ADAM)


class _OffPolicy(_Ours):
    """What SAC and TD3 share: `Critic` in place of each Q-network."""

    def make_critic(self, features_extractor: Any = None) -> Any:
        critic = super().make_critic(features_extractor)  # type: ignore[misc]
        critic.q_networks = [Critic(*self.layout, True) for _ in critic.q_networks]
        for index, q_network in enumerate(critic.q_networks):
            setattr(critic, f"qf{index}", q_network)
        return critic


class SacPolicy(_OffPolicy, SACPolicy):
    """`Actor` as the mean of SAC's policy."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        """Return SB3's actor around ours, with little noise at first."""
        actor: Any = super().make_actor(features_extractor)
        actor.mu = Actor(*self.layout)
        nn.init.zeros_(actor.log_std.weight)
        nn.init.constant_(actor.log_std.bias, -1.5)
        return actor


class Td3Policy(_OffPolicy, TD3Policy):
    """`Actor` as the policy of TD3 or DDPG."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        """Return SB3's actor around ours."""
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(Actor(*self.layout), nn.Tanh())
        return actor


class DqnPolicy(_Ours, DQNPolicy):
    """A Q-network that all devices share, and that knows the mask."""

    def make_q_net(self) -> Any:
        """Return SB3's Q-network around ours."""
        q_net: Any = super().make_q_net()
        q_net.q_net = _Values(*self.layout)
        return q_net


def actor_of(policy: nn.Module) -> Actor:
    """Return the actor that a policy plays with."""
    return next(module for module in policy.modules() if isinstance(module, Actor))
