"""Penalties that adapt: each kind of limit has a price that follows how often it is broken."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from pydantic import Field, model_validator

from ..errors import BadInput
from ..model.checker import PENALISED
from ..model.fields import NOT_BOOL, Bools, Floats, Validated

KINDS = PENALISED
"""The limits that a raw action can break. `info["cost_<kind>"]` says by how much."""

_FLAT = 0.5
"""Any violation counts this much at least. Otherwise agents settle just outside the limits."""
_MAX_AMOUNT = 1e6
"""Bits that a `Decision` sends at no power take infinite energy, but a reward must be finite."""
_REPORT_PACE = 0.1
"""The weight of the latest update in the reported share of failures, which is a moving mean."""

_Positive = Annotated[float, NOT_BOOL, Field(gt=0)]


class PriceRule(Validated):
    """How prices move. They are Lagrange multipliers, adapted on a logarithmic scale."""

    first_price: _Positive = 0.1
    """The price of every kind of limit at the start."""
    failure_target: Annotated[_Positive, Field(lt=1)] = 0.02
    """The share of episodes that may break a kind; its price rises above that and falls below."""
    price_rate: Annotated[float, NOT_BOOL, Field(ge=0, le=1)] = 0.02
    """The most that a price's logarithm moves in one update."""
    min_price: _Positive = 0.02
    """The lowest price."""
    max_price: _Positive = 5.0
    """The highest price."""

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        if not self.min_price <= self.first_price <= self.max_price:
            raise ValueError(
                f"first_price is {self.first_price:g}; give one from min_price to max_price, "
                f"which are {self.min_price:g} and {self.max_price:g}"
            )
        return self


class Prices:
    """The current price of each kind of limit. Several wrappers may share one of these.

    - `rule`: how the prices move.
    - `episodes`: the number of finished episodes between two updates.
    - `kinds`: a variant's own limits. The wrappers add those that they meet.
    """

    def __init__(
        self, rule: PriceRule | None = None, episodes: int = 256, kinds: Iterable[str] = KINDS
    ) -> None:
        if not isinstance(rule, PriceRule | None):
            raise BadInput(f"rule is {rule!r:.60}; give a dt_gym.PriceRule")
        if isinstance(episodes, bool) or not isinstance(episodes, int | np.integer) or episodes < 1:
            raise BadInput(f"episodes is {episodes!r}; give a whole number from 1")
        self.rule, self.episodes = rule or PriceRule(), episodes
        self.kinds: tuple[str, ...] = ()
        """The kinds of limit: energy, accuracy, regularity, and then a variant's own."""
        self.values = np.empty(0)
        """The prices, in the order of `kinds`."""
        self.shares = np.empty(0)
        """The share of episodes that broke each kind, as a moving mean over some ten updates."""
        self._finished, self._broken = 0, np.empty(0)
        self.add_kinds([*KINDS, *kinds])

    def add_kinds(self, kinds: Iterable[str]) -> None:
        """Give each of these kinds of limit the first price, unless it has a price."""
        for kind in kinds:
            if kind not in self.kinds:
                self.kinds += (kind,)
                self.values = np.append(self.values, self.rule.first_price)
                self.shares = np.append(self.shares, np.nan)
                self._broken = np.append(self._broken, 0)

    def charge(self, amounts: Floats) -> Floats:
        """Return what violations of these `[..., kind]` amounts cost at the current prices."""
        # The logarithm keeps one very bad episode from outweighing all the others in an update,
        # while a larger violation still costs more.
        sizes = _FLAT * (amounts > 0) + np.log1p(np.minimum(amounts, _MAX_AMOUNT))
        return np.asarray(sizes @ self.values)

    def update(self, shares: Floats, target: float | None = None) -> None:
        """Move the prices, given the share of episodes that broke each kind.

        `target` takes the place of the rule's `failure_target`, for one that changes over a run.
        """
        rule, shares = self.rule, np.array(shares, float)
        before = np.where(np.isnan(self.shares), shares, self.shares)
        self.shares = before + _REPORT_PACE * (shares - before)
        excess = np.clip(shares / (target or rule.failure_target) - 1, -1, 1)
        moved = self.values * np.exp(rule.price_rate * excess)
        self.values = moved.clip(rule.min_price, rule.max_price)

    def count(self, broke: Bools) -> None:
        """Note what finished episodes broke, as `[episode, kind]`, and update when it is due."""
        self._finished += len(broke)
        self._broken += broke.sum(axis=0)
        if self._finished >= self.episodes:
            self.update(self._broken / self._finished)
            self._finished, self._broken = 0, np.zeros(len(self.kinds))

    def report(self) -> dict[str, float | None]:
        """Return `price_<kind>`, and the share `failures_<kind>` (None before the first update)."""
        shares = [None if np.isnan(share) else float(share) for share in self.shares]
        prices = zip(self.kinds, self.values.tolist(), strict=True)
        return {f"price_{kind}": price for kind, price in prices} | {
            f"failures_{kind}": share for kind, share in zip(self.kinds, shares, strict=True)
        }


def limit_kinds(info: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the kinds of limit that a step's `info` reports on, the built-in ones first."""
    info = info.get("final_info", info)
    named = (name.removeprefix("broke_") for name in info if name.startswith("broke_"))
    return tuple(dict.fromkeys([*KINDS, *(kind for kind in named if f"cost_{kind}" in info)]))


def violations(info: Mapping[str, Any], kinds: Iterable[str] = KINDS) -> Floats:
    """Return `info["cost_<kind>"]` of one environment or of a batch, as `[..., kind]`."""
    amounts = (_from_info(info, f"cost_{kind}") for kind in kinds)
    return np.stack(np.broadcast_arrays(*amounts), axis=-1)


def _from_info(info: Mapping[str, Any], name: str) -> Any:
    """Return an entry of a step's info. A batch may have moved it to `final_info`, or lack it."""
    return info.get(name, 0.0) + info.get("final_info", {}).get(name, 0.0)


def _is_penalised(env: Any) -> Any:
    """Return whether the reward has the fixed penalties in it, for each copy if it is a batch."""
    bare, is_batch = env.unwrapped, isinstance(env, VectorEnv)
    with suppress(AttributeError):
        if is_batch:
            return np.array(bare.get_attr("reward")) != "delay"
        if bare.settings:  # What `evaluate` hands to a wrap has settings, but no penalties.
            return getattr(bare, "reward", None) != "delay"
    raise BadInput(f"{env!s:.60} has no limits to price; give DigitalTwin-v0 or a PlainEnv")


def _without_penalties(env: Any, rewards: Any, penalties: Any) -> Any:
    """Return the rewards with the fixed penalties taken out.

    A changed reward is refused: a bonus, which leaves the penalties whole, cannot be told from
    scaling or clipping, which do not.
    """
    if not np.any(penalties):
        return rewards
    if isinstance(env, VectorEnv):
        paid = env.unwrapped.get_attr("reward_as_paid")  # type: ignore[attr-defined]
    else:  # What `evaluate` hands to a wrap lacks the attribute, and its reward is not scored.
        paid = getattr(env.unwrapped, "reward_as_paid", rewards)
    if not np.all(np.isclose(rewards, paid, rtol=1e-6) | np.equal(penalties, 0)):
        raise BadInput(
            "a wrapper inside AdaptivePrices, or the class's own step, has changed the reward, so "
            "the fixed penalties cannot be taken out of it; put that wrapper outside, or make the "
            'environment with reward="delay", which has none to take out'
        )
    return rewards + penalties


def _widened(broke: Bools, kinds: int) -> Bools:
    """Return `[..., kind]` with False for the kinds that the prices have gained since."""
    if broke.shape[-1] == kinds:
        return broke
    return np.concatenate([broke, np.zeros((*broke.shape[:-1], kinds - broke.shape[-1]), bool)], -1)


def _checked(prices: Prices | None) -> Prices:
    if not isinstance(prices, Prices | None):
        raise BadInput(f"prices is {prices!r:.60}; give dt_gym.Prices(rule), or leave it out")
    return prices or Prices()


class AdaptivePrices(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Replaces the fixed penalties in the reward by prices that adapt during training.

    A violation costs its kind's price × (0.5 + ln(1 + `info["cost_<kind>"]`)). The observation and
    `info` stay as they are, so a policy that was trained in this wrapper is evaluated without it.
    Put any wrapper that changes the reward outside this one. A subclass's `pay` is kept: it is
    given a cost of 0.

    - `env`: a single environment. `AdaptivePricesVector` is for a batch.
    - `prices`: by default new ones. Give the same to all the environments of one learner.
    """

    def __init__(self, env: gym.Env[Any, Any], prices: Prices | None = None) -> None:
        if isinstance(env, VectorEnv):
            raise BadInput("AdaptivePrices is for one environment; use AdaptivePricesVector")
        RecordConstructorArgs.__init__(self, prices=prices, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        self.prices, self._penalised = _checked(prices), _is_penalised(env)
        self._broke = np.zeros(len(KINDS), bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode. One that is abandoned does not count towards the prices."""
        self._broke[:], self._penalised = False, _is_penalised(self.env)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take a step, and charge its violations at the current prices."""
        bare: Any = self.unwrapped
        bare.in_adaptive_prices = True
        try:
            observation, reward, ended, cut, info = self.env.step(action)
        finally:
            bare.in_adaptive_prices = False  # Stepped without this wrapper, it pays as before.
        self.prices.add_kinds(limit_kinds(info))
        amounts, fixed = violations(info, self.prices.kinds), info["cost"] if self._penalised else 0
        reward = _without_penalties(self.env, float(reward), fixed) - self.prices.charge(amounts)
        self._broke = _widened(self._broke, len(self.prices.kinds)) | (amounts > 0)
        if ended or cut:
            self.prices.count(self._broke[None])
        return observation, float(reward), ended, cut, info


class AdaptivePricesVector(VectorWrapper):
    """`AdaptivePrices` for a batch, in any `autoreset_mode`. All its copies share the prices.

    - `env`: what `gym.make_vec` returns.
    - `prices`: by default new ones.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], prices: Prices | None = None) -> None:
        if not isinstance(env, VectorEnv):
            raise BadInput(
                "AdaptivePricesVector takes the result of gym.make_vec; wrap that before any "
                "adapter, or use AdaptivePrices for one environment"
            )
        super().__init__(env)
        self.prices, self._penalised = _checked(prices), _is_penalised(env)
        self._broke = np.zeros((self.num_envs, len(KINDS)), bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Start episodes. Those that are abandoned do not count towards the prices."""
        mask = (options or {}).get("reset_mask")  # Gymnasium's `reset` removes the key.
        started = self.env.reset(seed=seed, options=options)
        self._broke[slice(None) if mask is None else mask] = False
        self._penalised = _is_penalised(self.env)
        return started

    def step(self, actions: Any) -> Any:
        """Take a step, and charge its violations at the current prices."""
        bare: Any = self.unwrapped
        bare.set_attr("in_adaptive_prices", True)
        try:
            observations, rewards, ended, cut, info = self.env.step(actions)
        finally:
            bare.set_attr("in_adaptive_prices", False)
        self.prices.add_kinds(limit_kinds(info))
        amounts = violations(info, self.prices.kinds)
        fixed = np.where(self._penalised, _from_info(info, "cost"), 0)
        rewards = _without_penalties(self.env, rewards, fixed) - self.prices.charge(amounts)
        self._broke = _widened(self._broke, len(self.prices.kinds)) | (amounts > 0)
        if (over := ended | cut).any():
            self.prices.count(self._broke[over])
            self._broke[over] = False
            self._penalised = _is_penalised(self.env)  # A setting holds from the next reset.
        return observations, rewards, ended, cut, info
