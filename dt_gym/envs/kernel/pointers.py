"""Lets `device.gain[e]` compile to one address and one load. No result depends on this file.

Numba would build a whole array, with shape and strides, at every mention of a field, and then
optimise it away. That is a quarter of the time that compiling takes.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_getattr_generic, models, overload, register_model


class _PointerRecord(types.Record):
    """A record of arrays of doubles, each of which is reached by a bare pointer."""

    def typeof(self, key: str) -> Any:
        return types.CPointer(types.float64)


register_model(_PointerRecord)(models.RecordModel)


@lower_getattr_generic(_PointerRecord)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, record: Any, value: Any, name: str) -> Any:
    double = context.get_data_type(types.float64)
    return cgutils.get_record_member(builder, value, record.offset(name), double)


@intrinsic
def _retyped(typing_context: Any, array: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    record = array.dtype
    fields = [(name, field._asdict()) for name, field in record.fields.items()]
    return array.copy(dtype=_PointerRecord(fields, record.size, record.aligned))(array), code


def with_pointers(records: Any) -> Any:
    """Return the same array of records. In compiled code its fields are then pointers."""
    return records


# Not inline="always": Numba would then take writes through the pointers for dead code.
@overload(with_pointers, jit_options={"forceinline": True}, strict=False)
def _compiled(records: Any) -> Any:
    return lambda records: _retyped(records)  # type: ignore[call-arg]
