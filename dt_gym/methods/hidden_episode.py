"""Steps the environment for a policy, and hides later slots from it."""

from functools import cache
from typing import Any

from gymnasium.error import Error as GymnasiumError

from .. import clock
from ..errors import BadInput, DtGymError
from ..model.instance import Instance
from ..model.slot import Decision, Slot
from ..variants.variant import Variant
from .attempt import Attempt
from .failures import require_in_time, run_failed
from .identity import Description
from .in_variant import record_of, reward_and_info, variants_code
from .options import PlayOptions


class HiddenEpisode:
    """One episode on an instance. A policy reaches it only through `answer`."""

    REQUESTS = ("start", "step", "present", "action_masks", "decision", "broken")

    def __init__(
        self,
        instance: Instance,
        how: Description,
        options: PlayOptions,
        variant: Variant | None = None,
        episode: int = 0,
    ) -> None:
        self._env: Any
        keywords = {"actions": how.actions, **options.penalties}
        with clock.stopped(), variants_code(variant):
            if variant is None:
                load_kernel(how.actions, how.physical, how.shield)
                self._env = _kernel_env(devices=instance.devices, **keywords)
                self._start = self._env.reset(options={"instance": instance})
            else:
                self._env = variant.make_for(instance, **keywords)
                self._start = self._env.reset(options={"instance": instance, "episode": episode})
        self._instance, self._variant = instance, variant
        self._limit_s, self._started = options.time_limit_s, clock.now()
        self._asked: list[Any] = []
        self._slots: list[tuple[float, dict[str, Any]]] = []

    def answer(self, request: str, *arguments: Any) -> Any:
        """Serve one of `REQUESTS`."""
        if request not in self.REQUESTS:
            raise BadInput(f"a policy cannot ask for {request!r}")
        if request == "step":
            require_in_time(clock.now() - self._started, self._limit_s)
        try:
            with variants_code(self._variant):
                return getattr(self, request)(*arguments)
        except (DtGymError, GymnasiumError):
            raise
        except Exception as error:
            # The error leaves through the policy's wrappers. Mark it as the environment's, so that
            # it stops the run and is not scored as a failure of the policy.
            raise run_failed(error) from error

    def start(self) -> tuple[Any, dict[str, Any]]:
        """Return the first observation and info."""
        return self._start  # type: ignore[no-any-return]

    def step(self, action: Any, shield: bool) -> tuple[Any, ...]:
        """Take an action, and return what the environment does."""
        self._env.shield = shield
        outcome: tuple[Any, ...] = self._env.step(action)
        self._asked.append(action if shield and self._env.actions == "raw" else None)
        # With actions="pick", only some steps end a slot.
        if self._variant is not None and self._env.slot > len(self._slots):
            self._slots.append(reward_and_info(outcome))
        return outcome

    def present(self) -> Slot:
        """Return a copy of the present in physical units."""
        return self._env.present()  # type: ignore[no-any-return]

    def action_masks(self) -> Any:
        """Return which devices may be picked."""
        return self._env.action_masks()

    def decision(self) -> Decision:
        """Return the latest slot's (x, p, d), as applied."""
        return self._env.decision  # type: ignore[no-any-return]

    def broken(self) -> list[str]:
        """Return the constraints broken so far."""
        return list(self._env.broken)

    def finished(self, seconds: float, note: str | None) -> Attempt:
        """Return the played episode, with the policy's time and note."""
        record = record_of(self._env, self._slots, self._instance, self._variant)
        return Attempt(self._env.plan(), seconds, record=record, note=note, asked=self._asked)


@cache
def load_kernel(actions: str, physical: bool, shield: bool) -> None:
    """Play one step, so that loading the kernel is not part of a policy's first episode."""
    env = _kernel_env(shield=shield, actions=actions, devices=1)
    env.reset(options={"instance": Instance(gain=[[1e-9]])})
    env.step(Decision([0], [0], [0]) if physical else env.action_space.sample())


def _kernel_env(**keywords: Any) -> Any:
    from ..envs.single import DigitalTwinEnv  # Late, as planners and variants need no kernel.

    return DigitalTwinEnv(**keywords)
