"""Runs a method's episodes in this process."""

import copy
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..envs.inputs import checked_decision
from ..envs.setup import ACTIONS
from ..errors import BadInput, DtGymError, unknown
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.plan import Plan
from ..model.slot import Decision
from ..user_files import file_digest, file_of, find, forget, helpers_of, is_ours
from .adapters.calling import can_sample, chooser, evaluating, has_parameter, one_for_each_device
from .adapters.normalising import (
    Statistics,
    freeze,
    normalisers,
    require_trained_plain,
    statistics_for,
)
from .adapters.spaces import fits, mismatch, stated_spaces
from .adapters.stand_in import Ask, KnownLimits, StandInEnv
from .adapters.views import View, view_of
from .description import Description
from .failures import methods_code
from .identity import identify
from .loading import is_run_folder, load
from .options import Options
from .seeding import seeded


@dataclass(frozen=True)
class Attempt:
    """A method's plan, the time that it took, and what it reports (such as `history_s`)."""

    plan: Plan
    seconds: float
    report: dict[str, Any] = field(default_factory=dict)


def has_foresight(policy: Any) -> bool:
    """Return whether a loaded method is handed the instance."""
    return hasattr(policy, "plan")


def is_shielded(policy: Any, shield: bool) -> bool:
    """Return whether a loaded method plays through the shield: its own choice, or else `shield`."""
    own = getattr(policy, "shield", None)
    return not has_foresight(policy) and (own if isinstance(own, bool) else bool(shield))


class Player:
    """Loads a method and plays it: a planner on the instance, a policy as it was trained."""

    def __init__(self, method: Any, options: Options, folder: str | None = None) -> None:
        forget(options.wrap, options.normalize)
        self._file = file_of(method)
        self.policy = policy = _load_seeded(method, options.seed, folder)
        self.options = options
        foresight = has_foresight(policy)
        observes = not foresight and not hasattr(policy, "act")
        # Our own agents state no spaces, as they play any number of devices.
        self._ours = hasattr(policy, "training_wrap") and stated_spaces(policy) == (None, None)
        self._wrap = self._trained_wrap = self._statistics = self._per_device = None
        self._fitted: dict[int, Description] = {}
        self._teams: dict[int, list[Any]] = {}
        actions = "raw"
        if observes:
            actions = self._agreed("actions", str, "raw") or "raw"
            if actions not in ACTIONS:
                raise unknown("kind of actions", actions, ACTIONS)
            self._per_device = self._agreed("per_device", bool, False)
            self._wrap = find(options.wrap, "wrap", folder)
            if self._wrap is not None and not callable(self._wrap):
                raise BadInput("wrap must be a function from an environment to an environment")
            if self._ours:
                self._trained_wrap = policy.training_wrap(self._wrap)
                self._wrap = self._trained_wrap or self._wrap
            self._statistics = statistics_for(policy, find(options.normalize, "normalize", folder))
            self._takes_masks = has_parameter(policy, "action_masks")
        # A method of ours fails on purpose or not at all: any other error in it is our bug.
        all_ours = is_ours(type(policy).__module__)
        self._its_errors = DtGymError if all_ours and self._wrap is None else BaseException
        name, is_run = getattr(policy, "name", None), is_run_folder(method)
        extras = (self._wrap, self._statistics, self._per_device, *stated_spaces(policy))
        own = Path(method, "weights.safetensors") if is_run else method
        sources = (own, options.wrap, options.normalize) if observes else (own,)
        self.description = Description(
            name=str(name) if isinstance(name, str) else None,
            foresight=foresight,
            observes=observes,
            physical=not foresight and not observes,
            shield=is_shielded(policy, options.shield),
            actions=actions,
            samples=observes and can_sample(policy),
            needs_fitting=observes and any(x is not None and x is not False for x in extras),
            identity=identify(method, policy, self._wrap),
            digests=tuple(map(file_digest, sources)),
            trained_in=getattr(policy, "trained_in", None),
        )

    def fit(self, limits: Limits) -> Description:
        """Return how the policy plays with this many devices, or refuse it if it cannot."""
        devices = len(limits.energy_j)
        if self.description.needs_fitting and devices not in self._fitted:
            how = self._fit(KnownLimits.of(limits))
            if how.per_device:
                _reset(self.policy)
                self._teams[devices] = one_for_each_device(self.policy, devices)
            self._fitted[devices] = how
        return self._fitted.get(devices, self.description)

    def attempt(
        self, instance: Instance, offer: Callable[[Plan], None] | None = None, episode: int = 0
    ) -> Attempt:
        """Run an episode, without checking the plan. A planner may `offer` its best plan so far.

        With a seed, the episode's number chooses the method's random numbers.
        """
        if not self.description.foresight:
            from .hidden_episode import HiddenEpisode  # Late: planners need no kernel.

            hidden = HiddenEpisode(instance, self.fit(instance), self.options)
            seconds = self.play(KnownLimits.of(instance), hidden.answer, episode)
            return Attempt(hidden.plan(), seconds)
        # A copy, so that nothing the planner does to it changes what is scored.
        visible = instance.replace(loss_draws=None)
        with (
            helpers_of(self._file),
            seeded(self.options.seed, episode, self.policy),
            methods_code(self._its_errors),
        ):
            _reset(self.policy)
            policy = self.policy
            limit_s = self.options.time_limit_s
            if limit_s is not None and hasattr(policy, "time_limit_s"):
                policy = copy.copy(policy)
                policy.time_limit_s = limit_s
            if limit_s is not None and offer and getattr(policy, "offer", False) is None:
                policy = copy.copy(policy)
                policy.offer = offer
            started = time.perf_counter()
            plan = policy.plan(visible)
            seconds = time.perf_counter() - started
            report = getattr(policy, "report", None)
            report = dict(report) if isinstance(report, dict) else {}
            return Attempt(plain_plan(plan), seconds, report)

    def play(self, known: KnownLimits, ask: Ask, episode: int = 0) -> float:
        """Play a causal episode by asking a `HiddenEpisode`, and return the seconds it took."""
        how = self.fit(known)
        env = StandInEnv(known, how.actions, how.shield, self.options.step_limit_s)
        policies = self._teams[known.devices] if how.per_device else [self.policy]
        random_parts = self.policy, self._wrap, env.action_space
        with ExitStack() as stack:
            stack.enter_context(helpers_of(self._file))
            stack.enter_context(seeded(self.options.seed, episode, random_parts))
            stack.enter_context(methods_code(self._its_errors))
            view = view_of(env, self._wrap, how.per_device)
            statistics = freeze(view.layers(), self._statistics)
            for policy in {id(one): one for one in policies}.values():
                _reset(policy)
                stack.enter_context(evaluating(policy))
            choosers = [self._chooser(policy, env, view, statistics) for policy in policies]
            stack.enter_context(env.playing(ask))
            started = time.perf_counter()
            observations, over = view.reset(), False
            while not over and not env.ended:
                actions = [
                    choose(seen) for choose, seen in zip(choosers, observations, strict=True)
                ]
                observations, over = view.step(actions)
            seconds = time.perf_counter() - started
            if not env.ended:
                raise BadInput(
                    "a wrapper ended the episode before its last slot; leave that one out"
                )
        return seconds

    def _agreed(self, name: str, kind: type, ours: Any) -> Any:
        """Return the policy's own choice or else the option, and refuse two that differ."""
        own, given = getattr(self.policy, name, None), getattr(self.options, name)
        own = own if isinstance(own, kind) else ours if self._ours else None
        if own is not None and given is not None and own != given:
            raise BadInput(
                f"the policy plays with {name}={own!r}, not {given!r}; leave out {name}, or set it "
                "as an attribute of the policy that needs it"
            )
        return given if own is None else own

    def _fit(self, known: KnownLimits) -> Description:
        stated = stated_spaces(self.policy)
        if self._per_device is not None or stated == (None, None):
            return self._fit_as(known, bool(self._per_device))
        try:
            return self._fit_as(known, False)
        except BadInput as whole:
            try:
                return self._fit_as(known, True)
            except BadInput:
                if known.devices > 1 and getattr(stated[1], "shape", None) == (3,):
                    raise
                raise whole from None

    def _fit_as(self, known: KnownLimits, per_device: bool) -> Description:
        from ..envs.wrappers import PhysicalActions, Shield  # Late: planners need no kernel.

        how = self.description
        env = StandInEnv(known, how.actions, how.shield)
        view = view_of(env, self._wrap, per_device)
        stated = stated_spaces(self.policy)
        if self._ours:
            stated = view_of(env, self._trained_wrap, per_device).spaces
            if self._statistics:
                raise BadInput("this agent was trained without statistics; leave out normalize")
        if not fits(stated, view.spaces, self._statistics is not None):
            raise BadInput(mismatch(stated, view.spaces, known.devices, how.actions))
        if statistics := freeze(view.layers(), self._statistics):
            statistics.require_fit(view.spaces[0])
            statistics.note_order(view.layers())
        elif self.options.normalize is None and not normalisers(view.layers()):
            require_trained_plain(self.policy)
        if self._takes_masks and hasattr(self.policy, "learn") and not view.masks():
            raise BadInput("the model was trained with masks; give its ActionMasker in wrap")
        shield = env.shield or view.has(Shield)
        return how._replace(
            per_device=per_device, shield=shield, physical=view.has(PhysicalActions)
        )

    def _chooser(
        self, policy: Any, env: StandInEnv, view: View, statistics: Statistics | None
    ) -> Callable[[Any], Any]:
        """Return one agent's function from observation to action, for one episode."""
        if not self.description.observes:
            devices = env.settings.devices
            return lambda _: Decision(*checked_decision(policy.act(env.present()), devices))
        choose = chooser(policy, self.options.deterministic)
        masks = view.masks() if self._takes_masks else None
        return lambda observation: choose(
            statistics(observation) if statistics else observation,
            **{"action_masks": masks()} if masks else {},
        )


def plain_plan(plan: Any) -> Plan:
    """Return a validated copy of what a planner handed in."""
    if not isinstance(plan, Plan):
        raise BadInput(f"plan() returned a {type(plan).__name__}; return a dt_gym.Plan")
    return Plan(**dict(plan))


def _reset(policy: Any) -> None:
    if hasattr(policy, "reset"):
        policy.reset()


def _load_seeded(method: Any, seed: int | None, folder: str | None) -> Any:
    """Load a method so that, with a seed, what it draws while loading is the same everywhere."""
    had_torch = "torch" in sys.modules
    with seeded(seed, None):
        policy = load(method, folder)
    if seed is None or had_torch or "torch" not in sys.modules:
        return policy
    # Only now is there a PyTorch to seed.
    return _load_seeded(method, seed, folder)
