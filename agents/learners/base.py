"""What the training loop needs of an algorithm. `reinforce.py` is a short example."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol

from numpy.typing import NDArray
from pydantic import Field

from dt_gym.errors import DtGymError
from dt_gym.model.validation import NOT_BOOL, Validated

if TYPE_CHECKING:
    from ..config import Config
    from ..events import Events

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
        """Return a copy of the weights that it takes to play."""

    def state(self) -> Tensors:
        """Return what it takes to go on learning."""

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned; raise KeyError, ValueError or RuntimeError if it is unfit."""

    def report(self) -> Mapping[str, float | None]:
        """Return numbers of the learner's own for the run's history, such as its prices."""


class Algorithm(Validated):
    """A learning algorithm. A subclass's fields are its hyperparameters.

    Each field becomes a flag of `dt-gym train`, with its docstring as help, and is stored in
    `run.json`. Playing a run imports the algorithm's file too, so the file must import PyTorch only
    inside the methods that train.
    """

    ACTIONS: ClassVar[tuple[str, ...]] = ("raw",)
    """The kinds of actions that it can learn. The first is the default."""
    SHIELD: ClassVar[bool] = True
    """Whether its raw actions may pass the shield, which they then do by default."""
    PRICES: ClassVar[bool] = False
    """Whether adaptive prices always take the place of the fixed penalties."""
    LIBRARIES: ClassVar[tuple[str, ...]] = ()
    """The packages whose versions a run records, beside the usual ones."""
    STEPS: ClassVar[int]
    """The default length of a run."""
    WIDTH: ClassVar[int] = 48
    """The default number of hidden units for each device."""
    OPTIONS: ClassVar[set[str]] = set()
    """Which of `config.OPTIONAL` it honours, and "jobs" if it can use several cores."""

    @classmethod
    def defaults_for(cls, config: "Config") -> dict[str, Any]:
        """Return the hyperparameters whose default for this run is not the field's own."""
        return {}

    @classmethod
    def default_steps(cls, config: "Config") -> int:
        """Return the length of this run, if `steps` is not given."""
        return cls.STEPS

    def require_usable(self, config: "Config") -> None:
        """Raise `BadInput` for options that this algorithm cannot use together."""

    @abstractmethod
    def learner(self, config: "Config", steps: int, jobs: int, events: "Events") -> Learner:
        """Return a new learner that counts on from `steps`. It may log its losses to `events`."""

    @abstractmethod
    def act(self, config: "Config", weights: Tensors, observations: NDArray[Any]) -> NDArray[Any]:
        """Return the actions without noise for `[episode, feature]` observations, in NumPy."""

    @abstractmethod
    def weight_shapes(self, config: "Config", weights: Tensors) -> Shapes:
        """Return the shapes that a file of `weights` must have, to refuse one that is damaged."""


def diverged(steps: int) -> DtGymError:
    """Return the error for weights that are no longer finite."""
    return DtGymError(
        f"training diverged by step {steps:,}; the folder keeps the best weights so far. Start a "
        "new run with a smaller --learning-rate"
    )
