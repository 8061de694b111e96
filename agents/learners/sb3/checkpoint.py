"""A learner's networks and optimisers as plain arrays, so that nothing needs pickle."""

from collections import defaultdict
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from ...networks.sb3_policies import actor_of
from ..base import Tensors


def actor_weights(model: BaseAlgorithm) -> Tensors:
    """Return a copy of the weights that it takes to play."""
    return {name: v.numpy().copy() for name, v in actor_of(model.policy).state_dict().items()}


def learner_state(model: BaseAlgorithm) -> Tensors:
    """Return every network and optimiser, under names of the form `part/...`."""
    tensors: dict[str, Any] = {}
    for part, state in model.get_parameters().items():
        if part.endswith("optimizer"):
            slots = state["state"].items()
            state = {f"{i}/{name}": v for i, moments in slots for name, v in moments.items()}
        tensors |= {f"{part}/{name}": value.numpy() for name, value in state.items()}
    return tensors


def restore(model: BaseAlgorithm, tensors: Tensors) -> None:
    """Load what `learner_state` returned."""
    parts: Any = model.get_parameters()
    for part, state in parts.items():
        prefix = f"{part}/"
        own = {
            k[len(prefix) :]: torch.tensor(v) for k, v in tensors.items() if k.startswith(prefix)
        }
        if part.endswith("optimizer"):
            state["state"] = defaultdict(dict)
            for key, value in own.items():
                index, name = key.split("/")
                state["state"][int(index)][name] = value
        else:
            parts[part] = own
    model.set_parameters(parts)
