"""Finding that a policy does not fit the environment, and telling its user the likely remedy."""

import math
import re
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from ...envs.plain import PlainEnv
from ...envs.setup import ACTIONS
from ...envs.subclassing import replaces
from ...errors import BadInput
from ...variants.variant import Variant, faults_of
from ..identity import Description
from .stand_in import KnownLimits, spaces

Pair = tuple[Any, Any]
"""An observation space and an action space; None for one that is not stated."""

_SCORED = (
    "if it needs its own library's loop (batches, tensors, more arguments or results), play that "
    "loop on dt_gym.Scored(env)"
)
_ERRORS_OF_A_WRONG_CALL = (
    "TypeError",
    "AttributeError",
    "ValueError",
    "RuntimeError",
    "IndexError",
    "KeyError",
)


def stated_spaces(policy: Any) -> Pair:
    """Return the Gymnasium spaces that a policy has as attributes."""
    seen, taken = (getattr(policy, f"{name}_space", None) for name in ("observation", "action"))
    return seen if isinstance(seen, Space) else None, taken if isinstance(taken, Space) else None


def fits(stated: Pair, offered: Pair, normalised: bool = False) -> bool:
    """Return whether the spaces agree. Statistics change an observation's bounds."""
    return _same(stated[0], offered[0], not normalised) and _same(stated[1], offered[1])


def _same(stated: Any, offered: Any, bounds: bool = True) -> bool:
    if not isinstance(stated, Box) or not isinstance(offered, Box):
        return stated is None or stated == offered
    return stated.shape == offered.shape and (
        not bounds or np.allclose([stated.low, stated.high], [offered.low, offered.high])
    )


def features_of_paper(known: KnownLimits, actions: str, variant: Variant) -> list[int] | None:
    """Return where the paper's features are in each device's block of a variant's observation.

    A policy of ours that was made for the paper's model is shown only these. None means that the
    variant adds none. If it lacks one, or has other actions, the policy is refused.
    """
    env, (seen, taken) = variant.make_for(known, actions=actions), spaces(known.devices, actions)
    remedy = "train an agent in that class, with dt-gym train --env-class"
    if not _same(taken, env.action_space):
        raise BadInput(f"it has the paper's actions, and {variant.name} has others; {remedy}")
    if _same(seen, env.observation_space):
        return None
    if actions != "raw":  # The decoder's features come before those of the class.
        return list(range(_size(seen) // known.devices))
    with faults_of(variant.env_class):
        env.reset(seed=0)
        shown, needed = list(env.features()), list(PlainEnv.features(env))
    if replaces(variant.env_class, "observe") or not set(needed) <= set(shown):
        raise BadInput(f"it needs the paper's features, which {variant.name} lacks; {remedy}")
    return [shown.index(name) for name in needed]


def mismatch(
    stated: Pair, offered: Pair, devices: int, actions: str, variant: Variant | None = None
) -> str:
    """Say which space differs, what probably caused that, and what to do."""
    only_actions = _same(stated[0], offered[0], bounds=False) and not _same(stated[1], offered[1])
    part = 1 if only_actions else 0
    if variant is not None and not fits(spaces(devices, actions), offered):
        advice = (
            f"it was probably trained in another class than {variant.name}, on another number of "
            "devices, or under other wrappers: score it as it was trained"
        )
    else:
        advice = _other_environment(stated, devices, actions) or _wrapper(stated, offered, part)
    return (
        f"the policy's {('observation', 'action')[part]} space is {_brief(stated[part])}, but the "
        f"environment's is {_brief(offered[part])}; {advice}"
    )


def _other_environment(stated: Pair, devices: int, actions: str) -> str | None:
    for kind in dict.fromkeys((actions, *ACTIONS)):
        count = _devices(stated, kind)
        if not count or not fits(stated, spaces(count, kind)):
            continue
        if kind != actions:
            return (
                f'it was probably trained with actions="{kind}": give that too (--actions {kind})'
            )
        if count == devices:
            return "it was probably trained without these wrappers: leave out wrap and per_device"
        if count == 1:
            return "it is probably a per-device policy: give per_device=True (--per-device)"
        return f"it was probably trained for {count} devices, not {devices}: score it on as many"
    return None


def _devices(stated: Pair, kind: str) -> int:
    seen, taken = stated
    if isinstance(taken, Discrete):
        return int(taken.n)
    if taken is not None:
        return _size(taken) // 3
    return _size(seen) // _size(spaces(1, kind)[0])


def _wrapper(stated: Pair, offered: Pair, part: int) -> str:
    frames, rest = divmod(_size(stated[0]), _size(offered[0]) or 1)
    if part:
        cause = "under an action wrapper, such as RescaleAction"
    elif frames > 1 and not rest:
        cause = f"on {frames} stacked frames"
    else:
        cause = "under an observation wrapper, such as NormalizeObservation"
    return (
        f"it was probably trained {cause}: give the same as wrap= (--wrap file.py:function). If "
        "it was trained in a variant, give that as env_class= (--env-class file.py:Class)"
    )


def _size(space: Any) -> int:
    return math.prod(space.shape) if isinstance(space, Box) else 0


def _brief(space: Any) -> str:
    if isinstance(space, Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return f"{space!s:.80}"


def advice(reason: str, how: Description) -> str | None:
    """Return what is likely to help a policy that raised this error in every episode, if any."""
    if how.foresight:
        return None
    if not how.observes:
        mistaken = "Slot" in reason or reason.startswith("TypeError")
        return f"act() is handed a dt_gym.Slot, not an observation; {_SCORED}" if mistaken else None
    if reason.startswith("the action has shape (3,)") and not how.per_device:
        return "it answers for one device; give per_device=True (--per-device)"
    if reason.startswith("the action has shape ()"):
        return 'it answers with one number; give actions="pick" (--actions pick)'
    if re.search("shape|size|dimension", reason):
        return (
            "if it was trained with other actions, under wrappers or for one device, give "
            f"actions=, wrap= or per_device=True (--actions, --wrap, --per-device); {_SCORED}"
        )
    return (
        _SCORED
        if reason.startswith((*_ERRORS_OF_A_WRONG_CALL, "predict ", "the action is not"))
        else None
    )
