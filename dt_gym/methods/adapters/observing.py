"""A policy that takes observations, fitted to the actions, wrappers and statistics of training."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...envs.setup import ACTIONS
from ...errors import BadInput, unknown
from ...user_files import find, is_ours
from ...variants.variant import Variant
from ..options import PlayOptions
from .calling import chooser, has_parameter, one_for_each_device, reset
from .normalising import Statistics, freeze, normalisers, require_trained_plain, statistics_for
from .spaces import features_of_paper, fits, mismatch, stated_spaces
from .stand_in import KnownLimits, StandInEnv
from .views import View, view_of


class Fit(NamedTuple):
    """How a policy plays with one number of devices, in one model."""

    wrap: Callable[[Any], Any] | None
    per_device: bool
    policies: list[Any]
    """The policy, or one for each device."""
    shield: bool
    """Whether its actions pass the shield, which one of its wrappers may add."""
    physical: bool
    """Whether one of its wrappers turns its actions into (x, p, d)."""
    features: list[int] | None = None
    """Which of a variant's features it is shown, if not all."""


class ObservingPolicy:
    """Works out how the policy was trained, and refuses to play it in any other way."""

    def __init__(self, policy: Any, options: PlayOptions, folder: str | None) -> None:
        self._policy, self._options = policy, options
        self.actions: str = self._agreed("actions", str) or "raw"
        if self.actions not in ACTIONS:
            raise unknown("kind of actions", self.actions, ACTIONS)
        self._per_device = self._agreed("per_device", bool)
        self.wrap = find(options.wrap, "wrap", folder)
        if self.wrap is not None and not callable(self.wrap):
            raise BadInput("wrap must be a function from an environment to an environment")
        self._statistics = statistics_for(policy, find(options.normalize, "normalize", folder))
        self._takes_masks = has_parameter(policy, "action_masks")
        # An agent from `train` states no spaces, as it plays any number of devices. It knows the
        # `wrap` of its training instead.
        self._is_run = hasattr(policy, "training_wrap") and stated_spaces(policy) == (None, None)

    @property
    def needs_fitting(self) -> bool:
        """Whether anything about the policy could fail to fit the paper's model."""
        parts = (self.wrap, self._statistics, *stated_spaces(self._policy))
        return self._is_run or bool(self._per_device) or any(part is not None for part in parts)

    def fit(self, known: KnownLimits, shield: bool, variant: Variant | None) -> Fit:
        """Return how the policy plays with this many devices, or refuse it if it cannot."""
        if variant is None and not self.needs_fitting:
            return Fit(None, False, [self._policy], shield, False)
        stated = stated_spaces(self._policy)
        if self._per_device is not None or stated == (None, None):
            return self._fit_as(known, shield, variant, bool(self._per_device))
        # Its spaces tell whether it plays all devices or one.
        try:
            return self._fit_as(known, shield, variant, per_device=False)
        except BadInput as for_all:
            try:
                return self._fit_as(known, shield, variant, per_device=True)
            except BadInput:
                if known.devices > 1 and getattr(stated[1], "shape", None) == (3,):
                    raise
                raise for_all from None

    def connect(self, env: StandInEnv, fit: Fit) -> tuple[View, list[Callable[[Any], Any]]]:
        """Return the wrapped environment for one episode, and each agent's function to act."""
        view = view_of(env, fit.wrap, fit.per_device)
        statistics = freeze(view.layers(), self._statistics)
        for policy in {id(one): one for one in fit.policies}.values():
            reset(policy)
        return view, [self._chooser(policy, view, statistics) for policy in fit.policies]

    def _agreed(self, name: str, kind: type) -> Any:
        """Return the policy's own choice or else the option, and refuse two that differ."""
        own, given = getattr(self._policy, name, None), getattr(self._options, name)
        if not isinstance(own, kind):
            return given
        if given is not None and own != given:
            raise BadInput(
                f"the policy plays with {name}={own!r}, not {given!r}; leave out {name}, or set it "
                "as an attribute of the policy that needs it"
            )
        return own

    def _fit_as(
        self, known: KnownLimits, shield: bool, variant: Variant | None, per_device: bool
    ) -> Fit:
        from ...envs.wrappers import PhysicalActions, Shield  # Late, as planners need neither.

        policy, wrap, stated = self._policy, self.wrap, stated_spaces(self._policy)
        for_paper = is_ours(type(policy).__module__) and not getattr(policy, "trained_in", None)
        features = (
            features_of_paper(known, self.actions, variant) if variant and for_paper else None
        )
        env = StandInEnv(known, self.actions, shield, variant=variant, features=features)
        if self._is_run:
            if self._statistics:
                raise BadInput("this agent was trained without statistics; leave out normalize")
            trained_wrap = policy.training_wrap(wrap, variant)
            wrap, stated = trained_wrap or wrap, view_of(env, trained_wrap, per_device).spaces
        view = view_of(env, wrap, per_device)
        if not fits(stated, view.spaces, self._statistics is not None):
            raise BadInput(mismatch(stated, view.spaces, known.devices, self.actions, variant))
        if statistics := freeze(view.layers(), self._statistics):
            statistics.require_fit(view.spaces[0])
            statistics.note_order(view.layers())
        elif self._options.normalize is None and not normalisers(view.layers()):
            require_trained_plain(policy)
        if self._takes_masks and hasattr(policy, "learn") and not view.masks():
            raise BadInput("the model was trained with masks; give its ActionMasker in wrap")
        policies = one_for_each_device(policy, known.devices) if per_device else [policy]
        shield = env.shield or view.has(Shield)
        return Fit(wrap, per_device, policies, shield, view.has(PhysicalActions), features)

    def _chooser(
        self, policy: Any, view: View, statistics: Statistics | None
    ) -> Callable[[Any], Any]:
        choose = chooser(policy, self._options.deterministic)
        masks = view.masks() if self._takes_masks else None

        def act(observation: Any) -> Any:
            seen = statistics(observation) if statistics else observation
            return choose(seen, action_masks=masks()) if masks else choose(seen)

        return act
