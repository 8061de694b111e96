"""A loaded method with its options, run in this process."""

import copy
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..envs.inputs import checked_decision
from ..envs.setup import ACTIONS
from ..errors import BadInput, unknown
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.plan import Plan
from ..model.slot import Decision
from .adapters.normalising import freeze, require_trained_plain, statistics_for
from .adapters.spaces import fits, mismatch, stated_spaces
from .adapters.stand_in import Ask, KnownLimits, StandInEnv
from .adapters.views import View, view_of
from .loading import digest, find, is_run_folder, load
from .options import Description, Options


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
    """Gives a method what its protocol asks for, in the environment that it was trained in."""

    def __init__(self, method: Any, options: Options, folder: str | None = None) -> None:
        self.policy = policy = load(method, folder)
        self.options = options
        foresight = has_foresight(policy)
        observes = not foresight and not hasattr(policy, "act")
        # Our own agents state no spaces, as they play any number of devices.
        self._ours = type(policy).__module__.startswith("dt_agents.")
        self._ours &= stated_spaces(policy) == (None, None)
        self._wrap = self._statistics = self._per_device = None
        self._fitted: dict[int, Description] = {}
        actions = "raw"
        if observes:
            actions = self._agreed("actions", str, "raw") or "raw"
            if actions not in ACTIONS:
                raise unknown("kind of actions", actions, ACTIONS)
            self._per_device = self._agreed("per_device", bool, False)
            self._wrap = find(options.wrap, "wrap", folder)
            if self._wrap is not None and not callable(self._wrap):
                raise BadInput("wrap must be a function from an environment to an environment")
            self._statistics = statistics_for(policy, find(options.normalize, "normalize", folder))
            self._takes_masks = _has_parameter(getattr(policy, "predict", policy), "action_masks")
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
            needs_fitting=observes and any(x is not None and x is not False for x in extras),
            recipe=policy.recipe if is_run else None,
            digests=tuple(map(digest, sources)),
        )

    def fit(self, limits: Limits) -> Description:
        """Return how the policy plays with this many devices, or refuse it if it cannot."""
        devices = len(limits.energy_j)
        if self.description.needs_fitting and devices not in self._fitted:
            self._fitted[devices] = self._fit(KnownLimits.of(limits))
        return self._fitted.get(devices, self.description)

    def attempt(self, instance: Instance, offer: Callable[[Plan], None] | None = None) -> Attempt:
        """Run an episode, without judging it. A planner may `offer` its best plan so far."""
        if not self.description.foresight:
            from .play import HiddenEpisode

            game = HiddenEpisode(instance, self.fit(instance), self.options)
            seconds = self.play(KnownLimits.of(instance), game.answer)
            return Attempt(game.plan(), seconds)
        self._reset()
        policy = self.policy
        limit_s = self.options.time_limit_s
        if limit_s is not None and hasattr(policy, "time_limit_s"):
            policy = copy.copy(policy)
            policy.time_limit_s = limit_s
        if limit_s is not None and offer and getattr(policy, "offer", False) is None:
            policy = copy.copy(policy)
            policy.offer = offer
        # A copy, so that nothing the planner does to it changes what is scored.
        visible = instance.replace(loss_draws=None)
        started = time.perf_counter()
        plan = policy.plan(visible)
        seconds = time.perf_counter() - started
        report = getattr(policy, "report", None)
        return Attempt(plain_plan(plan), seconds, dict(report) if isinstance(report, dict) else {})

    def play(self, known: KnownLimits, ask: Ask) -> float:
        """Play a causal episode against a game, and return the seconds that it took."""
        how = self.fit(known)
        env = StandInEnv(known, how.actions, how.shield, self.options.step_limit_s)
        view = view_of(env, self._wrap, how.per_device)
        normalised = self._wrap is not None and freeze(view.layers())
        self._reset()
        with env.playing(ask):
            started = time.perf_counter()
            observations, over = view.reset(), False
            choosers = [self._chooser(env, view, normalised) for _ in observations]
            while not over and not env.ended:
                actions = [
                    choose(seen) for choose, seen in zip(choosers, observations, strict=True)
                ]
                observations, over = view.step(actions)
            seconds = time.perf_counter() - started
        if not env.ended:
            raise BadInput("a wrapper ended the episode before its last slot; leave that one out")
        return seconds

    def _reset(self) -> None:
        if hasattr(self.policy, "reset"):
            self.policy.reset()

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
            stated = view_of(env, None, per_device).spaces
            if self._statistics:
                raise BadInput("this agent was trained without statistics; leave out normalize")
        if not fits(stated, view.spaces, self._statistics is not None):
            raise BadInput(mismatch(stated, view.spaces, known.devices, how.actions))
        if not freeze(view.layers()):
            if self._statistics:
                self._statistics.require_fit(view.spaces[0])
            elif self.options.normalize is None:
                require_trained_plain(self.policy)
        if self._takes_masks and hasattr(self.policy, "learn") and not view.masks():
            raise BadInput("the model was trained with masks; give its ActionMasker in wrap")
        shield = env.shield or view.has(Shield)
        return how._replace(
            per_device=per_device, shield=shield, physical=view.has(PhysicalActions)
        )

    def _chooser(self, env: StandInEnv, view: View, normalised: bool) -> Callable[[Any], Any]:
        """Return one agent's function from observation to action, for one episode."""
        policy, devices = self.policy, env.settings.devices
        if not self.description.observes:
            return lambda _: Decision(*checked_decision(policy.act(env.present()), devices))
        statistics = None if normalised else self._statistics
        masks = view.masks() if self._takes_masks else None
        predicts, state = hasattr(policy, "predict"), None

        def choose(observation: Any) -> Any:
            nonlocal state
            seen = statistics(observation) if statistics else observation
            extra = {"action_masks": masks()} if masks else {}
            if not predicts:
                return policy(seen, **extra)
            if state is not None:
                extra |= {"state": state, "episode_start": np.zeros(1, bool)}
            action, state = policy.predict(seen, deterministic=True, **extra)
            return action

        return choose


def plain_plan(plan: Any) -> Plan:
    """Return a validated copy of what a planner handed in."""
    if not isinstance(plan, Plan):
        raise BadInput(f"plan() returned a {type(plan).__name__}; return a dt_gym.Plan")
    return Plan(**dict(plan))


def _has_parameter(function: Any, name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
