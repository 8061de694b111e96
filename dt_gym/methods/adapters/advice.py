"""What to tell a user whose policy raised an error in every episode."""

import re

from ..description import Description

_SCORED = (
    "if it needs its own library's loop (batches, tensors, more arguments or results), play that "
    "loop on dt_gym.Scored(env)"
)
_WIRING = ("TypeError", "AttributeError", "ValueError", "RuntimeError", "IndexError", "KeyError")


def advice(reason: str, how: Description) -> str | None:
    """Return the option or the way of scoring that is likely to help, if the error suggests one."""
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
    return _SCORED if reason.startswith((*_WIRING, "predict ", "the action is not")) else None
