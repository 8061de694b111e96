"""What the learners share: the `Learner` protocol, ranges of hyperparameters, the log and prices.

A learner's file also defines an `Algorithm` (see `config.py`). `reinforce.py` is a short example.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dt_gym.envs.prices import Prices
from dt_gym.errors import DtGymError
from dt_gym.model.fields import NOT_BOOL

Tensors = Mapping[str, NDArray[Any]]
Shapes = Mapping[str, tuple[int, ...]]

# The ranges of hyperparameters.
Positive = Annotated[float, NOT_BOOL, Field(gt=0)]
NotNegative = Annotated[float, NOT_BOOL, Field(ge=0)]
Share = Annotated[float, NOT_BOOL, Field(ge=0, le=1)]
Count = Annotated[int, NOT_BOOL, Field(ge=1)]


class Learner(Protocol):
    """An algorithm in the middle of a run: its network, its optimiser and its environments."""

    @property
    def steps(self) -> int:
        """The environment steps so far."""

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Learn, and call `between` whenever an update is complete."""

    def weights(self) -> Tensors:
        """Return a copy of the weights that are needed to play."""

    def state(self) -> Tensors:
        """Return everything that is needed to resume learning."""

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned; raise KeyError, ValueError or RuntimeError if it is unfit."""

    def report(self) -> Mapping[str, float | None]:
        """Return numbers of the learner's own for the run's history, such as its prices."""


class Events:
    """A run's log for TensorBoard, if that is installed. The first number makes its folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._writer: Any = None

    def add(self, values: Mapping[str, Any], step: int) -> None:
        """Log those of `values` that are numbers."""
        if find_spec("tensorboard") is None:
            return
        # TensorBoard's own writer, since the usual one needs PyTorch.
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        self._writer = self._writer or EventFileWriter(str(self._folder), flush_secs=5)
        event = Event(wall_time=time.time(), step=step)
        for name, value in values.items():
            if isinstance(value, Real):
                event.summary.value.add(tag=name, simple_value=float(value))
        self._writer.add_event(event)

    def close(self) -> None:
        """Write what is pending."""
        if self._writer:
            self._writer.close()


def diverged(steps: int) -> DtGymError:
    """Return the error for weights that are no longer finite."""
    return DtGymError(
        f"training diverged by step {steps:,}; the folder keeps the best weights so far. Start a "
        "new run with a smaller --learning-rate"
    )


def prices_state(prices: Sequence[Prices]) -> Tensors:
    """Return the adaptive prices, one set for each scenario, as a checkpoint stores them."""
    return {"prices": np.array([[one.values, one.shares] for one in prices])} if prices else {}


def restore_prices(prices: Sequence[Prices], tensors: Tensors) -> None:
    """Load what `prices_state` returned."""
    if prices:
        for one, (values, shares) in zip(prices, tensors["prices"], strict=True):
            one.values[:], one.shares[:] = values, shares


def mean_report(prices: Sequence[Prices]) -> dict[str, float | None]:
    """Return each kind's price and share of failures, as means over the scenarios that have one."""
    reports, means = [one.report() for one in prices], {}
    for name in reports[0] if reports else ():
        known = [value for report in reports if (value := report[name]) is not None]
        means[name] = fmean(known) if known else None
    return means
