"""The values of `actions=`, each with the kind of action that it names."""

from typing import Any

from ...errors import unknown
from . import raw
from .action_kind import ActionKind
from .decoder import pick, targets
from .records import DEVICE, EPISODE

KINDS = {"raw": raw.KIND, "targets": targets.KIND, "pick": pick.KIND}

# One layout for all kinds lets them share compiled stages. A field that is not used costs no time.
EPISODE_FIELDS = sum((kind.episode_fields for kind in KINDS.values()), EPISODE)
DEVICE_FIELDS = sum((kind.device_fields for kind in KINDS.values()), DEVICE)


def kind_of(actions: Any) -> ActionKind:
    """Return the kind that `actions=` names."""
    if not isinstance(actions, str) or actions not in KINDS:
        raise unknown("actions", actions, KINDS)
    return KINDS[actions]
