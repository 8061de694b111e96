"""Everything that dt-gym takes from Numba's private parts, which any release may change.

All of it only saves time, and no result depends on it. If a part is missing from the installed
Numba, `AVAILABLE` is False and we fall back on Numba's public interface.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba import extending, types

try:
    from numba.core.caching import IndexDataCacheFile, NullCache
    from numba.core.cgutils import get_record_member
    from numba.core.compiler import CompileResult
    from numba.core.cpu import CPUTargetOptions
    from numba.core.typing.templates import infer_global

    _OPTIONS = ("no_cpython_wrapper", "no_cfunc_wrapper", "no_rewrites", "_nrt")
    AVAILABLE = (
        all(hasattr(CPUTargetOptions, name) for name in _OPTIONS)
        and hasattr(CompileResult, "_reduce")
        and hasattr(CompileResult, "_rebuild")
    )
except ImportError:
    AVAILABLE = False


def lean_options(called_from_python: bool, allocates: bool) -> dict[str, bool]:
    """Return the options of `njit` that leave out the code which a function has no use for."""
    if not AVAILABLE:
        return {}
    return {
        "no_cpython_wrapper": not called_from_python,
        "no_cfunc_wrapper": True,
        "no_rewrites": True,  # These speed up expressions of whole arrays, and we have none.
        "_nrt": allocates,  # Counting references is only needed to free new arrays.
    }


def for_compiled_callers(function: Any, compiled: Any) -> Any:
    """Return what to call `function` by: Python runs it as it is, compiled code runs `compiled`.

    Numba's public `register_jitable` does so too, but compiles anew for each kind of caller.
    """
    if not AVAILABLE:
        return compiled
    function.compiled = compiled  # Numba holds it only weakly.
    infer_global(function, numba.typeof(compiled))
    return function


def replace_cache(
    dispatcher: Any, load: Callable[[Any], Any], save: Callable[[Any, Any], None]
) -> None:
    """Let a compiled function call `load(signature)` and `save(signature, code)` as its cache.

    Numba's own cache ignores a folder that it cannot write to, and fails on a damaged file or a
    full disk. It is the fall-back, in which the next three functions are never called.
    """
    if AVAILABLE:
        dispatcher._cache = NullCache()
        dispatcher._cache.load_overload = lambda signature, context: load(signature)
        dispatcher._cache.save_overload = save
    else:
        with suppress(RuntimeError):  # No folder can be written.
            dispatcher.enable_caching()


def read_code(path: Path, dispatcher: Any) -> Any:
    """Return the code that `write_code` left at a path, or None if it is missing or damaged."""
    dispatcher.targetctx.refresh()
    try:
        saved = IndexDataCacheFile(str(path.parent), path.name, None).load("code")
        return CompileResult._rebuild(dispatcher.targetctx, *saved) if saved else None
    except Exception:  # A damaged file can fail in any way.
        return None


def write_code(path: Path, code: Any) -> None:
    """Write compiled code atomically, into two files whose names begin with `path`."""
    files = IndexDataCacheFile(str(path.parent), path.name, None)
    files.flush()  # Saving would first read an old index, which may be damaged.
    files.save("code", code._reduce())


def processor(dispatcher: Any) -> Any:
    """Return the system, the processor and the instructions that code is compiled for."""
    return dispatcher.targetctx.codegen().magic_tuple()


class _PointerRecord(types.Record):
    """A record of arrays of doubles, each of which is reached by a bare pointer."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The usual name lists every field, and would make up most of the files on disk.
        self.name = f"Record{zlib.crc32(self.name.encode())}"

    def typeof(self, key: str) -> Any:
        return types.CPointer(types.float64)

    @property
    def mangling_args(self) -> Any:
        """Name the layout in symbols. Numba's own number for it differs between processes."""
        return self.name, ()


extending.register_model(_PointerRecord)(extending.models.RecordModel)


@extending.lower_getattr_generic(_PointerRecord)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, record: Any, value: Any, name: str) -> Any:
    double = context.get_data_type(types.float64)
    return get_record_member(builder, value, record.offset(name), double)


@extending.intrinsic
def _retyped(typing_context: Any, array: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    record = array.dtype
    fields = [(name, field._asdict()) for name, field in record.fields.items()]
    return array.copy(dtype=_PointerRecord(fields, record.size, record.aligned))(array), code


with_pointers: Any = _retyped if AVAILABLE else extending.register_jitable(lambda records: records)
"""In compiled code, returns the same array of records with fields that are bare pointers.

`device.gain[e]` then compiles to one address and one load. Otherwise Numba builds a whole array,
with shape and strides, at every mention of a field and then optimises it away, which takes a
quarter of the time of compiling.
"""
