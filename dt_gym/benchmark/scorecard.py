"""Keeps the score while a user's own loop plays a suite. The `Scored` wrappers are built on it."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..console import note
from ..envs.base import SingleEnv
from ..envs.plain import PlainEnv
from ..errors import BadInput
from ..files import PathLike
from ..model.checker import Verdict, check
from ..model.sampler import Sampler
from ..model.settings import scenario_settings
from .results import Episode, Result
from .rows import Checked, Row, make_rows, zero_scores
from .store import result_file
from .suites import SIZES, check_episodes, load_suite
from .verification import shipped_expert


class Scorecard:
    """Hands out a suite's instances in order, and keeps the plan that `env` applied on each.

    `env` is the environment under all wrappers. `reset` and `step` call the methods named for them.
    """

    def __init__(self, env: Any, suite: str, episodes: int | None, per_device: bool) -> None:
        if not isinstance(env, SingleEnv):
            raise BadInput(
                f"Scored got a {type(env).__name__}; give it one environment, from "
                'gym.make("DigitalTwin-v0"), PlainEnv or parallel_env, and put what vectorises or '
                "converts it around Scored"
            )
        check_episodes(episodes)
        self._env: Any = env
        self._suite, self._per_device = load_suite(suite), per_device
        self._count = len(self._suite.instances[:episodes])
        self._accepted: Sampler | None = None
        self._require_settings_of_suite()
        if episodes is not None and episodes > self._count:
            note(f"there are only {self._count} episodes")
        self._episodes: list[Episode] = []
        self._refusal: str | None = None
        self.shield = False
        """Whether any counted step went through the shield."""
        # The episode under way:
        self._counting, self._steps, self._seconds, self._shown = False, 0, 0.0, 0.0
        self._infos: dict[int, dict[str, Any]] = {}

    @property
    def remaining(self) -> int:
        """The number of episodes that are not finished."""
        return self._count - len(self._episodes)

    def before_reset(self, options: dict[str, Any] | None) -> dict[str, Any] | None:
        """Give up the episode under way if it has had a step, and return the next one's options."""
        if self.remaining and "instance" in (options or {}):
            raise BadInput("Scored chooses the instances; leave the option instance out of reset")
        if self._counting and self._steps:
            self._finish_early("was reset before its last slot")
        self._counting = False
        if not self.remaining:
            return options
        self._require_settings_of_suite()
        return {**(options or {}), "instance": self._suite.instances[len(self._episodes)]}

    def after_reset(self) -> None:
        """Start counting the episode, unless it is past the last."""
        if self.remaining:
            self._require_instance()
            self._counting, self._steps, self._seconds, self._infos = True, 0, 0.0, {}
            self._shown = time.perf_counter()

    def before_step(self) -> None:
        """Charge the policy the time since it was shown an observation."""
        self._seconds += time.perf_counter() - self._shown

    def after_step(self, terminated: bool, info: dict[str, Any]) -> None:
        """Count a step, and score the episode if it has ended."""
        if not self._counting:
            return
        self._steps += 1
        self._require_instance()
        self.shield |= self._env.shield
        if isinstance(self._env, PlainEnv):
            self._infos[self._env.slot - 1] = dict(info)
        if terminated:
            self._score()
        self._shown = time.perf_counter()

    def row(self, name: str) -> Row:
        """Return the row of the finished suite."""
        result = self._result(name)
        (row,) = make_rows([Checked(result, result.rescore(self._suite))], shipped_expert(result))
        for text in zero_scores(row):
            note(f"{name}: {text}")
        return row

    def save(self, folder: PathLike, name: str, overwrite: bool) -> Path:
        """Write the result file of the finished suite, and return its path."""
        result = self._result(name)
        file = result_file(Path(folder), self._suite, name, self.shield)
        if file.exists() and not overwrite:
            raise BadInput(
                f"{file}: exists; give another folder or name, or replace it with overwrite=True"
            )
        result.save(file)
        if self._count < (size := SIZES[self._suite.name]):
            note(f"{file}: has {self._count} episodes, and the leaderboard takes only all {size}")
        return file

    def _result(self, name: str) -> Result:
        if self._refusal:
            raise BadInput(self._refusal)
        if self.remaining:
            copied = "; if you did, your library played a copy, so ask that one"
            raise BadInput(
                f"{self.remaining} of {self._count} episodes remain; play until env.remaining is 0"
                + copied * (self.remaining == self._count)
            )
        if not isinstance(name, str) or not name:
            raise BadInput(f'name is {name!r}; give a text, such as "ours"')
        return Result.of(
            self._suite,
            self._episodes,
            method=name,
            agent=name,
            foresight=False,
            shield=self.shield,
            actions=self._env.actions,
            per_device=self._per_device,
        )

    def _score(self) -> None:
        env, index = self._env, len(self._episodes)
        instance, plan = self._suite.instances[index], env.plan()
        if len(plan.bits) < instance.slots and env.broken:
            self._finish_early(f"was ended early, having broken {', '.join(env.broken)}")
            return
        if plan.bits.shape != instance.gain.shape:
            self._refuse(
                f"the episode ended after {len(plan.bits)} of {instance.slots} slots; leave out "
                "the wrapper or the change that ends it"
            )
        if isinstance(env, PlainEnv) and (what := self._departure(check(instance, plan))):
            self._refuse(
                f"{type(env).__name__} changes the model: on episode {index} its {what} is not "
                "what the checker finds for the same plan. The suite's lower bounds do not hold "
                "for it, so it has no score; compare its returns or delays instead"
            )
        self._episodes.append(
            Episode.of(plan, instance, self._suite.bounds_s[index], self._seconds)
        )
        self._counting = False

    def _departure(self, verdict: Verdict) -> str | None:
        """Name a quantity in which a subclass of `PlainEnv` departs from the model, if any."""
        env, infos, instance = self._env, self._infos, verdict.checked
        # Each as the environment has it, as the checker has it, and the size of a rounding error.
        generated_bits = instance.generated_bits[-1]
        pairs = {
            "generated_bits": (env.generated_bits, generated_bits, 0),
            "backlog_bits": (env.backlog_bits.clip(0), verdict.backlog_bits[-1], generated_bits),
            "spent_j": (env.spent_j, verdict.energy_j.sum(axis=0), instance.energy_j),
        }
        for name, values in (
            ("delay_s", verdict.airtime_s.max(axis=1)),
            ("accuracy", verdict.accuracy),
        ):
            told = [infos.get(slot, {}).get(name, value) for slot, value in enumerate(values)]
            pairs[name] = told, values, 1e3 if name == "accuracy" else 0
        for name, (own, checked, scale) in pairs.items():
            if not np.isclose(own, checked, rtol=1e-6, atol=1e-9 * scale).all():
                return name
        feasible = infos[instance.slots - 1].get("feasible", verdict.feasible)
        if set(env.broken) != set(verdict.broken) or feasible != verdict.feasible:
            return "list of broken limits"
        return None

    def _finish_early(self, reason: str) -> None:
        self._episodes.append(Episode(score=0, seconds=self._seconds, reason=reason))
        self._counting = False

    def _require_instance(self) -> None:
        played, expected = self._env.instance, self._suite.instances[len(self._episodes)]
        if played is not expected and played != expected:
            self._refuse(
                f"{type(self._env).__name__} is not playing the suite's instance; a subclass or "
                "a wrapper inside Scored must pass reset's options on and leave the instance as "
                "it is, and only Scored may reset it"
            )

    def _require_settings_of_suite(self) -> None:
        sampler, name = self._env.sampler, self._suite.name
        if sampler is self._accepted:
            return
        if sampler.channel or sampler.arrivals:
            raise BadInput(
                f"the suite {name} has its own channels and arrivals; make the environment "
                "without trace, channel and arrivals"
            )
        own = sampler.settings.to_dict()
        if own != (wanted := scenario_settings(name).to_dict()):
            key = next(key for key in own | wanted if own.get(key) != wanted.get(key))
            fitting = [other for other in SIZES if scenario_settings(other) == sampler.settings]
            raise BadInput(
                f"the environment has {key}={own.get(key)!r:.60}, but the suite {name} has "
                f'{wanted.get(key)!r:.60}; make it with scenario="{name}" and no other setting'
                + "".join(f', or give suite="{other}"' for other in fitting)
            )
        self._accepted = sampler

    def _refuse(self, message: str) -> None:
        """Raise now and for every later result, as a loop may catch the error and go on."""
        self._refusal, self._counting = message, False
        raise BadInput(message)
