"""Putting a method's PyTorch networks into the state for scoring, and afterwards back."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..seeding import held_by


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
