"""Preparing a policy and asking it for an action, as its own library would."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ...errors import BadInput
from ..failures import reason
from ..seeding import generators_in, held_by
from . import sb3

Choose = Callable[..., Any]
"""From an observation, and `action_masks` if the policy takes them, to an action."""


class Networks:
    """The torch modules that a method is, or holds in its attributes, closures or globals."""

    def __init__(self, method: Any) -> None:
        torch = sys.modules.get("torch")
        self._outermost = [*held_by(method, (torch.nn.Module,)).values()] if torch else []
        self._modules = [module for network in self._outermost for module in network.modules()]
        # With gSDE, Stable-Baselines3 samples actions with a noise matrix that it draws beforehand.
        self._with_gsde = [
            module
            for module in self._modules
            if getattr(module, "use_sde", False) and hasattr(module, "action_dist")
        ]
        self._slots_per_noise = getattr(method, "sde_sample_freq", -1)

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Use evaluation mode in the block, as dropout and batch normalisation differ in training.

        Afterwards each module has the mode and the gSDE noise that it had before.
        """
        with ExitStack() as undo:
            for module in self._modules:
                undo.callback(setattr, module, "training", module.training)
            for network in self._outermost:
                undo.callback(network.train, network.training)
                network.eval()
            for module in self._with_gsde:
                state = vars(module.action_dist)
                undo.callback(state.update, dict(state))
            yield

    def renew_noise(self, slot: int) -> None:
        """Draw new gSDE noise as training does: at the start, and every `sde_sample_freq` slots.

        Otherwise all episodes would be sampled with the one matrix that training left behind.
        """
        if slot == 0 or (self._slots_per_noise > 0 and slot % self._slots_per_noise == 0):
            for module in self._with_gsde:
                module.reset_noise()


def has_parameter(policy: Any, name: str, or_any: bool = False) -> bool:
    """Return whether the policy's call names this parameter; with `or_any`, `**kwargs` counts."""
    function = policy.forward if _is_network(policy) else getattr(policy, "predict", policy)
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
    return name in parameters or (
        or_any and any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    )


def can_sample(policy: Any) -> bool:
    """Return whether the policy can be told `deterministic=False`."""
    return hasattr(policy, "predict") or has_parameter(policy, "deterministic")


def has_weights(policy: Any) -> bool:
    """Return whether the policy is a model of Stable-Baselines3, or a torch module with weights."""
    return sb3.is_model(policy) or (
        _is_network(policy) and next(policy.parameters(), None) is not None
    )


def chooser(policy: Any, deterministic: bool) -> Choose:
    """Return the policy as a function, for one agent in one episode."""
    if hasattr(policy, "predict"):
        return _predicting(policy, deterministic)
    call = _with_tensors(policy) if _is_network(policy) else policy
    sample = {"deterministic": False} if not deterministic and can_sample(policy) else {}
    return lambda observation, **masks: _as_numpy(call(observation, **sample, **masks))


def reset(policy: Any) -> None:
    """Tell a method that an episode begins, if it has a `reset`."""
    if hasattr(policy, "reset"):
        policy.reset()


def one_for_each_device(policy: Any, devices: int) -> list[Any]:
    """Return the policy for each device: a copy if it has a memory, with the weights shared."""
    if sb3.is_model(policy) or not (
        hasattr(policy, "reset") or has_parameter(policy, "episode_start")
    ):
        return [policy] * devices
    reset(policy)
    shared = [*generators_in(policy).values()]
    for part in (policy, *getattr(policy, "__dict__", {}).values()):
        if sb3.is_model(part):
            shared.append(part)
        elif _is_network(part):
            shared += part.parameters()
    try:
        copies = [copy.deepcopy(policy, {id(x): x for x in shared}) for _ in range(devices - 1)]
        cause = "it is a function" if any(one is policy for one in copies) else None
    except Exception as error:
        cause = reason(error)
    if cause:
        raise BadInput(
            f"each device needs a memory of its own, but the policy cannot be copied ({cause}); "
            "play one for each device in your own loop, on dt_gym.Scored(parallel_env())"
        )
    return [policy, *copies]


def _predicting(model: Any, deterministic: bool) -> Choose:
    """Call `predict` as Stable-Baselines3's `evaluate_policy` does."""
    taken = {name for name in ("state", "episode_start") if has_parameter(model, name, True)}
    state, first = None, True

    def choose(observation: Any, **masks: Any) -> Any:
        nonlocal state, first
        memory = {"state": state, "episode_start": np.array([first])}
        given = {name: memory[name] for name in taken}
        answer = model.predict(observation, deterministic=deterministic, **given, **masks)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise BadInput(f"predict returned a {type(answer).__name__}, not (action, state)")
        (action, state), first = answer, False
        return _as_numpy(action)

    return choose


def _with_tensors(network: Any) -> Choose:
    torch = sys.modules["torch"]
    weights = next((p for p in network.parameters() if p.is_floating_point()), torch.zeros(0))
    takes_arrays = False

    def tensor(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: tensor(part) for name, part in value.items()}
        made = torch.as_tensor(value, device=weights.device)
        return made.to(weights.dtype) if made.is_floating_point() else made

    def call(observation: Any, **more: Any) -> Any:
        nonlocal takes_arrays
        if takes_arrays:
            return network(observation, **more)
        masks = {name: tensor(more[name]) for name in more.keys() & {"action_masks"}}
        try:
            return network(tensor(observation), **more | masks)
        except (TypeError, AttributeError) as first:
            # Try an array, as `forward` may make the tensor itself with `torch.from_numpy`.
            try:
                action, takes_arrays = network(observation, **more), True
            except Exception:
                raise first from None
            return action

    return torch.no_grad()(call)  # type: ignore[no-any-return]


def _as_numpy(action: Any) -> Any:
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action


def _is_network(policy: Any) -> bool:
    """Return whether it is a torch module to call directly. One with `predict` is asked that."""
    torch = sys.modules.get("torch")
    return (
        torch is not None and isinstance(policy, torch.nn.Module) and not hasattr(policy, "predict")
    )
