"""Results as strict JSON, which has no infinity."""

import math
from typing import Any


def finite(value: Any) -> Any:
    """Return nested lists and dictionaries with None for each number that is not finite."""
    if isinstance(value, dict):
        return {str(key): finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
