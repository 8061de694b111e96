"""Loads a method, and plays its episodes in this process."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import clock
from ..envs.inputs import checked_decision
from ..errors import BadInput, DtGymError
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.plan import Plan
from ..model.slot import Decision
from ..user_files import file_digest, file_of, forget, helpers_of, is_ours
from ..variants.variant import Variant
from .adapters.calling import Networks, can_sample, reset
from .adapters.observing import Fit, ObservingPolicy
from .adapters.stand_in import Ask, KnownLimits, StandInEnv
from .adapters.views import View
from .attempt import Attempt, taken_decision, taken_plan
from .failures import methods_code, require_in_step_limit, require_in_time
from .identity import Description, Identity, identify
from .loading import can_decide, is_run_folder, load
from .options import PlayOptions
from .seeding import seeded
from .stepping import HiddenEpisode, play_through, replayed


def has_foresight(policy: Any) -> bool:
    """Return whether a loaded method is handed the instance."""
    return hasattr(policy, "plan")


def is_shielded(policy: Any, shield: bool) -> bool:
    """Return whether a loaded method plays through the shield: its own choice, or else `shield`."""
    if has_foresight(policy) or can_decide(policy):
        return False
    own = getattr(policy, "shield", None)
    return own if isinstance(own, bool) else bool(shield)


class Player:
    """Loads a method and plays it, by the protocol that the method follows.

    - `plan(instance)`: a planner is handed the whole instance, and returns a plan.
    - `act(slot)`: a causal method is handed the present in each slot, and returns a decision.
    - `decide(env)`: a built-in method that reads a variant's rules is handed its environment.
    - Any other is a policy, which is handed observations as it was in training.
    """

    def __init__(self, method: Any, options: PlayOptions, folder: str | None = None) -> None:
        forget(options.wrap, options.normalize)
        self.policy = policy = _load_seeded(method, options.seed, folder)
        self.options, self._file = options, file_of(method)
        self._is_ours = is_ours(type(policy).__module__)
        self._is_agent = isinstance(getattr(policy, "identity", None), Identity)
        self._has_size_limit = self._is_ours and hasattr(policy, "require_fit")
        self._networks = Networks(policy)
        self._fits: dict[tuple[int, Variant | None], Fit] = {}
        foresight, name = has_foresight(policy), getattr(policy, "name", None)
        observes = not (foresight or hasattr(policy, "act") or can_decide(policy))
        self._observer = observer = ObservingPolicy(policy, options, folder) if observes else None
        files = [Path(method, "weights.safetensors") if is_run_folder(method) else method]
        if observes:
            files += [options.wrap, options.normalize]
        self.description = Description(
            name=str(name) if isinstance(name, str) else None,
            foresight=foresight,
            observes=observes,
            physical=not foresight and not observes,
            shield=is_shielded(policy, options.shield),
            actions=observer.actions if observer else "raw",
            samples=observes and can_sample(policy),
            needs_fitting=observer.needs_fitting if observer else self._has_size_limit,
            identity=identify(method, policy, observer.wrap if observer else None),
            digests=tuple(map(file_digest, files)),
            trained_in=getattr(policy, "trained_in", None) if self._is_agent else None,
            decides=can_decide(policy) and not foresight,
        )

    def fit(self, limits: Limits, variant: Variant | None = None) -> Description:
        """Return how the method plays at this size, or refuse it if it cannot."""
        how = self.description
        if self._has_size_limit:
            self.policy.require_fit(limits)
        if self._observer:
            fit = self._fit(self._observer, limits, variant)
            how = how._replace(per_device=fit.per_device, shield=fit.shield, physical=fit.physical)
        if variant is None:
            return how
        reads_problem = variant.has_problem and can_decide(self.policy)
        return how._replace(
            decides=how.decides or reads_problem,
            plans_for_paper=self._is_ours and not reads_problem and not how.trained_in,
        )

    def attempt(
        self,
        instance: Instance,
        offer: Callable[[Plan], None] | None = None,
        episode: int = 0,
        variant: Variant | None = None,
    ) -> Attempt:
        """Play an episode, without checking the plan. A planner may `offer` its best plan so far.

        The episode's number chooses a variant's own draws, and with a seed the method's.
        """
        how = self.fit(instance, variant)
        if how.decides:
            return self._decide(instance, episode, variant)
        if how.foresight:
            made = self._plan(instance, offer, episode)
            return replayed(made, instance, variant, episode, self.options.penalties)
        hidden = HiddenEpisode(instance, how, self.options, variant, episode)
        seconds, note = self.play(KnownLimits.of(instance), hidden.answer, episode, variant)
        return hidden.finished(seconds, note)

    def play(
        self, known: KnownLimits, ask: Ask, episode: int = 0, variant: Variant | None = None
    ) -> tuple[float, str | None]:
        """Play a causal episode by asking a `HiddenEpisode`. Return its time, and any note."""
        how, observer = self.fit(known, variant), self._observer
        fit = self._fit(observer, known, variant) if observer else None
        limit_s, features = self.options.step_limit_s, fit.features if fit else None
        env = StandInEnv(known, how.actions, how.shield, limit_s, variant, features)
        with self._running(episode, fit.wrap if fit else None, env.action_space):
            if observer and fit:
                view, agents = observer.connect(env, fit)
            else:
                reset(self.policy)
                view, agents = View(env), [lambda _: self._act(env)]
            with env.playing(ask):
                # A shipped agent chooses its weights here, and warns of unfamiliar settings.
                prepares = self._is_agent and hasattr(self.policy, "prepare")
                note = self.policy.prepare(env.present()) if prepares else None
                started = clock.now()
                observations, over = view.reset(), False
                while not over and not env.ended:
                    if not self.options.deterministic:
                        self._networks.renew_noise(env.steps)
                    actions = [act(seen) for act, seen in zip(agents, observations, strict=True)]
                    observations, over = view.step(actions)
                seconds = clock.now() - started
            if not env.ended:
                raise BadInput(
                    "a wrapper ended the episode before its last slot; leave that one out"
                )
        return seconds, note

    def _plan(
        self, instance: Instance, offer: Callable[[Plan], None] | None, episode: int
    ) -> Attempt:
        # A copy, so that nothing the planner does to it changes what is scored.
        visible = instance.replace(loss_draws=None)

        def take(plan: Any) -> Plan:
            return taken_plan(plan, None if self._is_ours else instance)

        with self._running(episode):
            planner = self._with_time_limit()
            if self.options.time_limit_s and offer and getattr(planner, "offer", False) is None:
                planner = copy.copy(planner)
                planner.offer = lambda plan: offer(take(plan))
            started = clock.now()
            plan = planner.plan(visible)
            seconds = clock.now() - started
            return Attempt(take(plan), seconds, _report(planner))

    def _decide(self, instance: Instance, episode: int, variant: Variant | None) -> Attempt:
        with self._running(episode):
            method, started = self._with_time_limit(), clock.now()

            def decide(env: Any) -> Decision:
                shown = clock.now()
                decision: Decision = method.decide(env)
                if not self.description.foresight:
                    require_in_step_limit(clock.now() - shown, self.options.step_limit_s)
                    require_in_time(clock.now() - started, self.options.time_limit_s)
                return decision

            plan, record = play_through(instance, variant, episode, decide, self.options.penalties)
            return Attempt(plan, clock.now() - started, _report(method), record)

    def _act(self, env: StandInEnv) -> Decision:
        slot = env.present()
        decision = Decision(*checked_decision(self.policy.act(slot), env.settings.devices))
        return decision if self._is_ours else taken_decision(decision, slot)

    def _fit(self, observer: ObservingPolicy, limits: Limits, variant: Variant | None) -> Fit:
        key = len(limits.energy_j), variant
        if key not in self._fits:
            # Fitting may copy the policy for each device, and the copies must be evaluating too.
            with helpers_of(self._file), self._networks.evaluating():
                shield = self.description.shield
                self._fits[key] = observer.fit(KnownLimits.of(limits), shield, variant)
        return self._fits[key]

    @contextmanager
    def _running(self, episode: int, wrap: Any = None, action_space: Any = None) -> Iterator[None]:
        """Prepare the method for an episode, and blame it for the errors in the block."""
        # A method of ours fails only on purpose. Any other error in it is a bug, and stops the run.
        its_errors = DtGymError if self._is_ours and wrap is None else BaseException
        random_parts = self.policy if action_space is None else (self.policy, wrap, action_space)
        with (
            helpers_of(self._file),
            seeded(self.options.seed, episode, random_parts),
            methods_code(its_errors),
            self._networks.evaluating(),
        ):
            yield

    def _with_time_limit(self) -> Any:
        """Reset the method, and return it, or a copy that knows the time limit if it takes one."""
        reset(self.policy)
        if self.options.time_limit_s is None or not hasattr(self.policy, "time_limit_s"):
            return self.policy
        method = copy.copy(self.policy)
        method.time_limit_s = self.options.time_limit_s
        return method


def _report(method: Any) -> dict[str, Any]:
    report = getattr(method, "report", None)
    return dict(report) if isinstance(report, dict) else {}


def _load_seeded(method: Any, seed: int | None, folder: str | None) -> Any:
    """Load a method so that, with a seed, what it draws while loading is the same everywhere."""
    had_torch = "torch" in sys.modules
    with seeded(seed, None):
        policy = load(method, folder)
    if seed is None or had_torch or "torch" not in sys.modules:
        return policy
    # The method imported PyTorch, which could not be seeded before that. So load it again.
    return _load_seeded(method, seed, folder)
