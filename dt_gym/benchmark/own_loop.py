"""Keeping the score while a user's own loop plays a suite. Both `Scored` wrappers build on this."""

import time
from pathlib import Path
from typing import Any

from ..console import note
from ..envs.base import SingleEnv
from ..envs.plain import PlainEnv
from ..errors import BadInput, RunFailed
from ..files import PathLike
from ..methods.options import RunOptions, SourceOptions
from ..model.sampler import Sampler
from ..model.settings import scenario_settings
from ..variants.bound import require_not_beaten
from ..variants.checks import check_on_instance
from ..variants.record import EpisodeRecord
from ..variants.variant import Variant
from .results import Episode, Result, with_bounds
from .rows import Row, zero_scores
from .sources import frozen_in, why_no_score
from .store import result_file
from .suites import SIZES, Suite, frozen_suite, load_suite
from .summaries import make_rows
from .verification import shipped_expert


class OwnLoop:
    """Hands out a suite's instances in order, and keeps the plan that `env` applied on each.

    `env` is the environment under all wrappers. A wrapper calls `before_reset`, `after_reset`,
    `before_step` and `after_step` around its own `reset` and `step`.
    """

    def __init__(self, env: Any, suite: str, episodes: int | None, per_device: bool) -> None:
        if not isinstance(env, SingleEnv):
            raise BadInput(
                f"Scored got a {type(env).__name__}; give it one environment, from "
                'gym.make("DigitalTwin-v0"), PlainEnv or parallel_env, and put what vectorises or '
                "converts it around Scored"
            )
        episodes = SourceOptions(episodes=episodes).episodes
        self._env: Any = env
        self._suite, self._name, self._per_device = load_suite(suite), suite, per_device
        self._accepted: Sampler | None = None
        self._require_settings_of_suite()
        self._variant = Variant.of(env)
        if self._variant is not None:
            if self._variant.has_problem:
                if arguments := self._variant.constructor_arguments:
                    raise BadInput(
                        f"the bounds come from a new {self._variant.name}, which would not get "
                        f"your value of {arguments[0]}; make that a class attribute, and not an "
                        "argument of __init__"
                    )
                check_on_instance(self._variant, self._suite.instances[0])
            self._suite = frozen_in(self._variant, suite, episodes)
        self._count = len(self._suite.instances[:episodes])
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
        index = len(self._episodes)
        chosen: dict[str, Any] = {"instance": self._suite.instances[index]}
        if self._variant is not None:
            if self._variant.has_problem and Variant.of(self._env) != self._variant:
                raise BadInput(
                    f"a setting of {self._variant.name} has changed since Scored computed its "
                    "bounds; make a new Scored after changing it"
                )
            chosen["episode"] = self._suite.numbers[index]
        return {**(options or {}), **chosen}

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
        result, suite = self._result(name, RunOptions())
        checked = result.checked(suite)
        if self._variant is not None and suite.variant is None:
            # An ordinary result holds no measures of the class, but its row can still show them.
            for place, episode in enumerate(self._episodes):
                measures = episode.stated_metrics().measures
                checked.metrics[place] = checked.metrics[place]._replace(measures=measures)
        (row,) = make_rows([[checked]], shipped_expert(result))
        for text in zero_scores(row):
            note(f"{name}: {text}")
        return row

    def save(self, folder: PathLike, name: str, options: RunOptions) -> Path:
        """Write the result file of the finished suite, and return its path."""
        result, suite = self._result(name, options)
        file = result_file(Path(folder), suite, name, self.shield)
        if file.exists() and not options.overwrite:
            raise BadInput(
                f"{file}: exists; give another folder or name, or replace it with overwrite=True"
            )
        result.save(file)
        if suite.variant is None and self._count < (size := SIZES[self._name]):
            note(f"{file}: has {self._count} episodes, and the leaderboard takes only all {size}")
        return file

    def _result(self, name: str, options: RunOptions) -> tuple[Result, Suite]:
        if self._refusal:
            raise BadInput(self._refusal)
        if self.remaining:
            text = (
                f"{self.remaining} of {self._count} episodes remain; play until env.remaining is 0"
            )
            if self.remaining == self._count:
                text += "; if you did, your library played a copy, so ask that one"
            raise BadInput(text)
        if not isinstance(name, str) or not name:
            raise BadInput(f'name is {name!r}; give a text, such as "ours"')
        suite, episodes = self._suite, self._episodes
        if self._variant is not None:
            suite, episodes = self._in_variant(self._variant)
        result = Result.of(
            suite,
            episodes,
            method=name,
            agent=name,
            foresight=False,
            shield=self.shield,
            actions=self._env.actions,
            per_device=self._per_device,
            author=options.author,
            link=options.link,
        )
        return result, suite

    def _in_variant(self, variant: Variant) -> tuple[Suite, list[Episode]]:
        """Return the suite that a subclass's episodes count for, and the scored episodes."""
        if variant.has_problem or any(
            one.record and one.record["departure"] for one in self._episodes
        ):
            if text := why_no_score(self._suite, self._episodes, self._suite.bounds_s):
                note(text)
            return self._suite, with_bounds(
                self._episodes, self._suite.numbers, self._suite.bounds_s
            )
        # The class changes only what is seen or paid. The checker can confirm every plan, so this
        # is an ordinary result on the frozen suite.
        frozen = frozen_suite(self._name)
        played = zip(self._episodes, frozen.instances, frozen.bounds_s, strict=False)
        return frozen, [
            one if one.plan is None else Episode.of(one.plan, instance, bound_s, one.seconds)
            for one, instance, bound_s in played
        ]

    def _score(self) -> None:
        env, suite, index = self._env, self._suite, len(self._episodes)
        instance, bound_s, plan = suite.instances[index], suite.bounds_s[index], env.plan()
        if len(plan.bits) < instance.slots and env.broken:
            self._finish_early(f"was ended early, having broken {', '.join(env.broken)}")
            return
        if plan.bits.shape != instance.gain.shape:
            self._refuse(
                f"the episode ended after {len(plan.bits)} of {instance.slots} slots; leave out "
                "the wrapper or the change that ends it"
            )
        record = None
        if self._variant is not None:
            try:
                record = self._record(self._variant, index)
            except RunFailed as error:
                self._refusal, self._counting = str(error), False
                raise
        self._episodes.append(Episode.of(plan, instance, bound_s, self._seconds, record))
        self._counting = False

    def _record(self, variant: Variant, index: int) -> EpisodeRecord:
        # A wrapper inside `Scored` may take several steps in one. The environment has their infos.
        slots = self._env.played_slots()
        infos = [one.info | self._infos.get(slot, {}) for slot, one in enumerate(slots)]
        record = EpisodeRecord.of(self._env, infos, instance=self._suite.instances[index])
        if record.feasible and (bound_s := self._suite.bounds_s[index]) is not None:
            require_not_beaten(variant, record.objective, bound_s, self._suite.numbers[index])
        return record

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
        sampler, name = self._env.sampler, self._name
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


class ScoringMethods:
    """The methods that `Scored` adds to an environment, be it Gymnasium's or PettingZoo's."""

    _loop: OwnLoop

    @property
    def remaining(self) -> int:
        """How many of the suite's episodes are still to be finished."""
        return self._loop.remaining

    def row(self, name: str = "agent") -> Row:
        """Return the `Row` of the episodes played. It is refused while any remain."""
        return self._loop.row(name)

    def save(
        self,
        folder: PathLike,
        name: str = "agent",
        *,
        overwrite: bool = False,
        author: str | None = None,
        link: str | None = None,
    ) -> Path:
        """Write a result file for `dt-gym leaderboard` into `folder`, and return its path.

        It is refused while episodes remain. Results of one `name`, in different folders, are
        ranked as the training seeds of one agent. `author` and `link` are as for `evaluate`.
        """
        return self._loop.save(
            folder, name, RunOptions(overwrite=overwrite, author=author, link=link)
        )
