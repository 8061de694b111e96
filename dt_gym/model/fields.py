"""Array types, validators for fields, and the base class of settings, instances and plans."""

import sys
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from ..errors import BadInput, about, unknown
from ..files import PathLike, read_json, write_json

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

MAX_DEVICES = 10_000
MAX_DEVICE_SLOTS = 10_000_000
_SHAPES = ("one number", "a list", "a table of equally long rows", "a list of such tables")


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {value}; give a number")
    return value


NOT_BOOL = BeforeValidator(_refuse_bool)


def numbers(low: float, high: float, ndims: tuple[int, ...], hint: str = "") -> PlainValidator:
    """Return a validator that makes a read-only array of finite numbers in [low, high]."""
    shapes = " or ".join(_SHAPES[n] for n in ndims)
    # With finite bounds, the comparisons below also refuse NaN and infinity.
    least, most = max(low, -sys.float_info.max), min(high, sys.float_info.max)

    def validate(value: Any) -> Floats:
        try:
            given = np.asarray(_refuse_bool(value))
            if given.dtype.kind == "c":
                raise TypeError
            array = given.astype(np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{_first_flaw(value)}; give {shapes}, of numbers only") from None
        if array.ndim not in ndims or array.size == 0:
            raise ValueError(f"has shape {array.shape}; give {shapes}")
        smallest, largest = (array.min(), array.max()) if array.ndim else (array.item(),) * 2
        if not least <= smallest <= largest <= most:
            index = tuple(np.argwhere(~((array >= least) & (array <= most)))[0])
            place = "".join(f"[{i}]" for i in index)
            allowed = f"a number from {low:g} to {high:g}" if high < np.inf else "a finite number"
            shown = "null" if given[index] is None else f"{array[index]:g}"
            raise ValueError(f"{place} is {shown}; give {allowed}{hint}".lstrip())
        array.flags.writeable = False
        return array

    return PlainValidator(validate)


def _first_flaw(value: Any) -> str:
    rows = value if isinstance(value, list | tuple) else []
    for index, row in enumerate(rows):
        if isinstance(row, list | tuple) and isinstance(rows[0], list | tuple):
            if len(row) != len(rows[0]):
                return f"[{index}] has {len(row)} values, but row 0 has {len(rows[0])}"
            for column, cell in enumerate(row):
                if not isinstance(cell, int | float):
                    return f"[{index}][{column}] is not a number"
        elif not isinstance(row, int | float):
            return f"[{index}] is not a number"
    return "is not numeric"


def check_size(slots: int, devices: int) -> None:
    """Refuse an instance past the size limits."""
    if devices > MAX_DEVICES:
        raise ValueError(f"{devices:,} devices is past the limit of {MAX_DEVICES:,}; use fewer")
    if slots * devices > MAX_DEVICE_SLOTS:
        raise ValueError(
            f"{slots:,} slots of {devices:,} devices is past the limit of "
            f"{MAX_DEVICE_SLOTS:,} device-slots; use fewer slots or devices"
        )


class Validated(BaseModel):
    """An immutable Pydantic model that may hold arrays and reports mistakes as `BadInput`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        validate_default=True,
        use_attribute_docstrings=True,
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            fields = type(self).model_fields
            if unknown_names := values.keys() - fields.keys():
                raise unknown("setting", min(unknown_names), fields) from None
            raise BadInput(_describe(error.errors()[0])) from None

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values, without those that are None."""
        return {name: self._plain(name, value) for name, value in self if value is not None}

    def _plain(self, name: str, value: Any) -> Any:
        if isinstance(value, Validated):
            return value.to_dict()
        if isinstance(value, list):
            return [self._plain(name, item) for item in value]
        return value.tolist() if isinstance(value, np.ndarray) else value

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return type(self)(**(dict(self) | changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy. Unlike Pydantic's own method, this validates `update`."""
        copy = super().model_copy(deep=deep)
        return copy.replace(**update) if update else copy

    def save(self, path: PathLike) -> None:
        """Write a JSON file, atomically."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a JSON file."""
        content = read_json(path)
        with about(path):
            return cls(**content)


def _describe(error: Mapping[str, Any]) -> str:
    name = ".".join(str(part) for part in error["loc"])
    if error["type"] == "missing":
        return f"{name} is missing; add it"
    if error["type"] == "value_error":
        text = str(error["ctx"]["error"])
        return f"{name}{'' if text.startswith('[') else ' '}{text}".lstrip()
    given = error["input"]
    shown = "a list" if isinstance(given, list) else f"{given!r:.60}"
    return f"{name} is {shown}; {error['msg'].replace('Input', 'it', 1)}"
