"""The rules for a subclass of `PlainEnv`: its faults, its settings, and what its methods return."""

import inspect
import math
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import Any, Generic

import cloudpickle
import numpy as np
from gymnasium.error import Error as GymnasiumError

from ..errors import BadInput, DtGymError, RunFailed, unknown
from ..model.checker import PENALISED, TOLERANCE
from .setup import CHANGEABLE, FEATURE_BOUND, Observation

_OWN_CHANCE = 1000
"""Keeps the seeds of numbered episodes apart from those of `Sampler.instances`."""


class VariantError(RunFailed, BadInput):
    """A subclass of `PlainEnv` failed or broke a rule. This stops the run, and scores no 0."""

    exit_status = 2


@contextmanager
def faults_of(env_class: type) -> Iterator[None]:
    """Turn what the class raises in the block into a `VariantError` that shows the user's line.

    The refusal of a wrong action or setting is no fault of the class, and passes unchanged.
    """
    try:
        yield
    except Exception as error:
        own = _frames_of(env_class, error)
        only_passed_on = all(frame.name in ("__init__", "reset", "step") for frame in own)
        if isinstance(error, RunFailed) or (
            isinstance(error, DtGymError | GymnasiumError) and only_passed_on
        ):
            raise
        what = f"{env_class.__name__} raised {error!r}"
        if own:
            place = f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}"
            raise VariantError(f"{what} at {place}: {own[-1].line}") from error
        last = traceback.extract_tb(error.__traceback__)[-1]
        raise VariantError(
            f"{what} in dt-gym's {last.name} ({last.line}); check the arguments that the methods "
            "of the class take, and the types and shapes that they return"
        ) from error


def _frames_of(env_class: type, error: Exception) -> list[traceback.FrameSummary]:
    """Return the error's frames in the class's methods, and in what they call in the same files."""
    members = [member for cls in _users_classes(env_class) for member in vars(cls).values()]
    functions = (getattr(member, "fget", member) for member in members)
    codes = {inspect.unwrap(one).__code__ for one in functions if inspect.isfunction(one)}
    files = {code.co_filename for code in codes}
    place = error.__traceback__
    while place and place.tb_frame.f_code not in codes:
        place = place.tb_next
    return [frame for frame in traceback.extract_tb(place) if frame.filename in files]


@lru_cache(maxsize=64)
def _users_classes(env_class: type) -> list[type]:
    """Return the class and its parents, without those of dt-gym, Gymnasium and Python."""
    # `object` is not left out by its module, "builtins": a class that `exec` made has that too.
    classes = [cls for cls in env_class.__mro__ if cls not in (object, Generic)]
    return [cls for cls in classes if not cls.__module__.startswith(("dt_gym.envs.", "gymnasium."))]


def replaces(env_class: type, method: str) -> bool:
    """Return whether the user's class defines a method itself."""
    return any(method in vars(cls) for cls in _users_classes(env_class))


def built_in(env_class: type, method: str) -> Any:
    """Return `PlainEnv`'s own version of a method, which the user's class may have replaced."""
    ours = (cls for cls in env_class.__mro__ if cls not in _users_classes(env_class))
    return next(vars(cls)[method] for cls in ours if method in vars(cls))


def own_attributes(env_class: type) -> dict[str, Any]:
    """Return what the user's class and its parents define, up to `PlainEnv`."""
    return {name: v for cls in _users_classes(env_class)[::-1] for name, v in vars(cls).items()}


def own_settings(env_class: type) -> dict[str, float]:
    """Return the settings that a class adds, with their defaults: its public numbers."""
    ours = [cls for cls in env_class.__mro__ if cls not in _users_classes(env_class)]
    taken = {name for cls in ours for name in (*vars(cls), *vars(cls).get("__annotations__", ()))}
    names = [n for n in own_attributes(env_class) if not n.startswith("_") and n not in taken]
    values = {name: getattr(env_class, name) for name in names}
    return {name: as_number(value) for name, value in values.items() if is_number(value)}


def is_number(value: Any) -> bool:
    """Return whether a value is a real number. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def as_number(value: Any) -> Any:
    """Return one NumPy number as Python's own. An array with an axis stays as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def take_own_settings(env_class: type, keywords: dict[str, Any]) -> dict[str, float]:
    """Remove the class's own settings and `penalty_<own limit>` from `keywords`, and check them."""
    defaults, own = own_settings(env_class), {}
    for name in list(keywords):
        is_weight = name.startswith("penalty_") and name not in CHANGEABLE
        if name not in defaults and not (is_weight and replaces(env_class, "violations")):
            continue
        value = as_number(keywords.pop(name))
        if not is_number(value) or math.isnan(value):
            raise BadInput(f"{name} is {value!r:.60}; give one number")
        if is_weight and not 0 <= value < math.inf:
            raise BadInput(f"{name} is {value:g}; give a finite number from 0")
        # A flag of the command line gives 3.0 where the class may count or index with 3.
        is_count = isinstance(defaults.get(name), int) and float(value).is_integer()
        own[name] = int(value) if is_count else value
    return own


class OwnSettings:
    """One environment's own settings. They are attributes, which a class may also use as state."""

    def __init__(self, env: Any, keywords: dict[str, Any]) -> None:
        self.defaults = own_settings(type(env))
        self._given = take_own_settings(type(env), keywords)
        self._waiting: dict[str, float] = {}
        self._used_as_state: set[str] = set()
        vars(env).update(self._given)

    def change(self, values: dict[str, float]) -> None:
        """Keep new values for the next reset."""
        self._given |= values
        self._waiting |= values

    def apply(self, env: Any) -> None:
        """Set the attributes that were changed since the last reset, and no other."""
        vars(env).update(self._waiting)
        self._waiting = {}

    def remember(self, env: Any) -> None:
        """Note the attributes' values before the class's code runs, for `note_state`."""
        self._before = {name: getattr(env, name) for name in self.defaults}

    def note_state(self, env: Any) -> None:
        """Note the attributes that the class's code has just changed: they are not settings."""
        self._used_as_state |= {n for n, v in self._before.items() if getattr(env, n) is not v}

    def in_force(self, env: Any) -> dict[str, float]:
        """Return the values for the next episode, also those that were assigned from outside."""
        values = self.defaults | self._given
        for name in values.keys() - self._used_as_state - self._waiting.keys():
            if is_number(getattr(env, name)):
                values[name] = as_number(getattr(env, name))
        return values

    def require_weights_of(self, kinds: Iterable[str]) -> None:
        """Refuse a `penalty_<kind>` that was given for a limit which the class does not have."""
        weights = [f"penalty_{kind}" for kind in ("flat", *kinds)]
        if strays := sorted(self._given.keys() - self.defaults.keys() - set(weights)):
            raise VariantError(str(unknown("setting", strays[0], weights)))


@dataclass(frozen=True, eq=False)
class ClassAndSettings:
    """A subclass of `PlainEnv`, and values for its own settings. It can be sent to a process."""

    env_class: Any
    given: dict[str, float] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would send only the name of the class, which is no use for one from a notebook.
        return _received, (type(self), cloudpickle.dumps(self.env_class), self.given)


def _received(kind: Any, env_class: bytes, given: dict[str, float]) -> Any:
    return kind(cloudpickle.loads(env_class), given)


def episode_generator(episode: Any) -> np.random.Generator:
    """Return the `np_random` of a numbered episode, which is the same for every method."""
    if isinstance(episode, bool) or not isinstance(episode, int | np.integer) or episode < 0:
        raise BadInput(f"episode is {episode!r:.60}; give a whole number from 0")
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(_OWN_CHANCE, int(episode))))


def own_generator(rng: np.random.Generator, rewind: bool) -> np.random.Generator:
    """Return the generator for `draw_episode`: a separate stream, seeded by the state of `rng`.

    With `rewind`, `rng` is left as it was, so that it draws the same instance in every class.
    """
    bits = rng.bit_generator
    state, entropy = bits.state, bits.random_raw(2)
    if rewind:
        bits.state = state
    return np.random.Generator(np.random.PCG64(entropy.view(np.uint32)))


def checked_drawn(owner: str, drawn: Any, slots: int) -> dict[str, Any]:
    """Return read-only copies of the tables that `draw_episode` returned."""
    remedy = f"return a dict of arrays of numbers, each with the {slots} slots as its first axis"
    if not isinstance(drawn, Mapping):
        raise VariantError(f"{owner}.draw_episode returned a {type(drawn).__name__}; {remedy}")
    tables = {name: np.array(table) for name, table in drawn.items()}
    for name, table in tables.items():
        if table.shape[:1] != (slots,) or table.dtype.kind not in "biufc":
            raise VariantError(
                f"{owner}.draw_episode gave {name!r} the shape {table.shape} and the type "
                f"{table.dtype}; {remedy}"
            )
        table.flags.writeable = False
    return tables


def checked_amounts(
    env_class: type, violations: Any, copies: tuple[int, ...], before: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return what `violations` returned, with 0 for each built-in limit that it left out.

    `before` is what it returned in the slot before, if there was one.
    """
    owner = env_class.__name__
    if not isinstance(violations, Mapping):
        raise VariantError(
            f"{owner}.violations returned a {type(violations).__name__}; return a dict, as in "
            'super().violations(sent, delivered_share) | {"mine": amount}'
        )
    for kind, amount in violations.items():
        if kind == "flat" or not str(kind).isidentifier():
            raise VariantError(
                f"{owner}.violations has the key {kind!r}, for which there can be no keyword "
                "penalty_<key>; give the limit another name, of letters, digits and underscores"
            )
        if np.shape(amount) not in ((), copies):
            raise VariantError(
                f"{owner}.violations gave {kind!r} the shape {np.shape(amount)}; give one amount "
                "for all devices, as .sum(axis=0) does"
            )
        if kind not in PENALISED and np.isnan(amount).any():
            raise VariantError(f"{owner}.violations gave {kind!r} NaN; give 0 if the limit holds")
    amounts = dict.fromkeys(PENALISED, 0.0) | dict(violations)
    if before and (changed := sorted(amounts.keys() ^ before.keys())):
        raise VariantError(
            f"{owner}.violations has the key {changed[0]!r} only in some slots; give it in every "
            "slot, with 0 where the limit holds"
        )
    return amounts


def without_rounding(
    env_class: type, amounts: dict[str, Any], unchanged: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """Return the amounts, with 0 for those of the class's own that are no more than rounding.

    `unchanged` gives the built-in amounts, whose tolerances are applied already.
    """
    # In version 0.2 any amount under a built-in key counted, however small, so a class from then
    # may give one in joules. Only a class with one of these later methods is surely not from then.
    rounds_all = replaces(env_class, "draw_episode") or replaces(env_class, "extend_problem")
    rounded = dict(amounts)
    for kind, amount in amounts.items():
        is_rounding = np.less_equal(amount, TOLERANCE) & np.not_equal(amount, 0)
        if kind not in PENALISED:
            rounded[kind] = as_number(np.where(is_rounding, 0.0, amount))
        elif rounds_all and is_rounding.any():
            is_rounding = is_rounding & (amount != unchanged()[kind])
            rounded[kind] = as_number(np.where(is_rounding, 0.0, amount))
    return rounded


def in_blocks(env: Any, features: dict[str, Any]) -> Observation:
    """Return what `features` returned as `[device, feature]`, clipped to the observation space."""
    owner, (devices, *batch) = type(env).__name__, env.instance.gain.shape[1:]
    if len(features) != env.features_per_device:
        raise VariantError(
            f"features() gave {len(features)} features, and the space has "
            f"{env.features_per_device}; set features_per_device = {len(features)} in {owner}"
        )
    blocks = np.empty((devices, len(features), *batch))
    for column, (name, values) in enumerate(features.items()):
        try:
            blocks[:, column] = values
        except ValueError:
            raise VariantError(
                f"{owner}.features gave {name!r} the shape {np.shape(values)}; give one number, "
                f"or one for each device: shape {blocks[:, 0].shape}"
            ) from None
    return blocks.clip(-FEATURE_BOUND, FEATURE_BOUND, out=blocks).astype(np.float32)
