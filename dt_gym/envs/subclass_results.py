"""Checks what the methods of a `PlainEnv` subclass return, and says how to mend it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..model.checker import PENALISED, TOLERANCE
from .setup import FEATURE_BOUND, Observation
from .subclassing import VariantError, as_number, replaces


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
    # A class with neither method may be written for a release in which any amount under a
    # built-in key counted, however small. It may give one in joules, which must still count.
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
