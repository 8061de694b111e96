"""Short hashes by which functions, classes and weights are recognised again."""

import dis
import hashlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any
from weakref import ProxyTypes

import numpy as np

from .user_files import is_users, is_users_module

_MOST_ITEMS = 1000
"""Only so many items of a list or dictionary are hashed. A longer one is data, such as a buffer."""
_DEEPEST, _MOST_OBJECTS = 40, 50_000
_ADDING = ("append", "extend", "add")


def digest(value: Any) -> str:
    """Return the hash of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def weights_digest(weights: Mapping[str, Any]) -> str:
    """Return the hash of named arrays."""
    return digest({name: _array_text(array) for name, array in weights.items()})


def code_digest(thing: Any) -> str:
    """Return the hash of a user's function, class or object, with all that it refers to.

    It covers the byte code, and the user's functions, constants, arrays and networks that the code
    names. Comments, docstrings and the rest of the file do not count, and a library's function
    counts by its name. No file is needed, so it works in a notebook. It differs between versions
    of Python.
    """
    return digest(_describe(thing, {}, 0))


def closure_values(function: FunctionType) -> dict[str, Any]:
    """Return the variables of enclosing functions that a function uses, by name."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            values[name] = cell.cell_contents
    return values


def instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield each instruction with its argument, also those of the functions that it defines."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from instructions(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction.opname, instruction.argval


def _describe(thing: Any, seen: dict[int, Any], depth: int) -> Any:
    """Return an object as nested lists of text, which are the same in every process."""
    if type(thing) in ProxyTypes:  # Even asking for its class fails, once its object is gone.
        return "weak reference"
    if isinstance(thing, str | bytes | int | float | complex | PurePath | np.generic | None):
        return repr(thing)
    if isinstance(thing, np.ndarray):
        return _array_text(thing)
    if _is_torch(thing, "Tensor") and _has_plain_values(thing):
        as_bytes = thing.detach().cpu().flatten().contiguous().view(sys.modules["torch"].uint8)
        return _array_text(as_bytes.numpy())
    if isinstance(thing, set | frozenset):
        return sorted(digest(_describe(item, {}, depth + 1)) for item in thing)
    if id(thing) in seen or depth > _DEEPEST or len(seen) > _MOST_OBJECTS:
        return "not described here"
    parts = _parts(thing)
    if parts is None:
        named = thing if isinstance(thing, type | FunctionType | ModuleType) else type(thing)
        return named.__name__
    if not isinstance(thing, tuple):  # Python may or may not make equal tuples one object.
        seen[id(thing)] = thing
    return [[name, _describe(part, seen, depth + 1)] for name, part in parts.items()]


def _parts(thing: Any) -> dict[str, Any] | None:
    """Return what an object is made of, or None for a library's, which counts by its name."""
    if isinstance(thing, dict):
        return {str(n): pair for n, pair in enumerate(islice(thing.items(), _MOST_ITEMS))}
    if isinstance(thing, list | tuple):
        return {str(n): item for n, item in enumerate(thing[:_MOST_ITEMS])}
    if isinstance(thing, MethodType | staticmethod | classmethod):
        return {"self": getattr(thing, "__self__", None), "function": thing.__func__}
    if isinstance(thing, property):
        return {"get": thing.fget, "set": thing.fset}
    if isinstance(thing, cached_property):
        return {"get": thing.func}
    if isinstance(thing, partial):
        return {"function": thing.func, "arguments": thing.args, "keywords": thing.keywords}
    if isinstance(thing, FunctionType):
        return _function_parts(thing) if is_users(thing) else None
    if isinstance(thing, ModuleType):
        return _attributes(thing) if is_users_module(thing) else None
    if isinstance(thing, type):
        return {"bases": thing.__bases__, **_attributes(thing)} if is_users(thing) else None
    held = vars(thing) if type(thing).__dictoffset__ else {}
    if "__wrapped__" in held:  # A decorated function, as by functools.cache or Numba.
        return {"function": held["__wrapped__"]}
    if _is_torch(held.get("policy"), "Module") and not is_users(type(thing)):
        return {"policy": held["policy"]}  # A model of Stable-Baselines3.
    if _is_torch(thing, "Module"):
        return {"class": type(thing), **_attributes(thing), "training": None}
    if is_users(type(thing)) or isinstance(thing, SimpleNamespace | Namespace):
        return {"class": type(thing), **(_attributes(thing) if held else {})}
    return None


def _function_parts(function: FunctionType) -> dict[str, Any]:
    steps = list(instructions(function.__code__))
    named = [name for kind, name in steps if kind in ("LOAD_GLOBAL", "LOAD_NAME")]
    used = {name: function.__globals__.get(name) for name in named} | closure_values(function)
    # A counter or a log that the function writes to changes as it runs, and is not its definition.
    written = [name for kind, name in steps if kind in ("STORE_GLOBAL", "STORE_DEREF")]
    written += [name for (_, name), (_, called) in pairwise(steps) if called in _ADDING]
    return {
        "instructions": digest([_describe(step, {}, 0) for step in steps]),
        "defaults": (function.__defaults__, function.__kwdefaults__),
        **{name: value for name, value in used.items() if name not in written},
    }


def _attributes(thing: Any) -> dict[str, Any]:
    """Return an object's attributes by name, without those that Python adds, such as `__doc__`."""
    return {
        name: value
        for name, value in sorted(vars(thing).items())
        if not name.startswith(("__", "_abc_")) or isinstance(value, FunctionType)
    }


def _array_text(array: Any) -> str:
    content = b"" if array.dtype.hasobject else array.tobytes()
    return f"{array.dtype} {array.shape} {hashlib.sha256(content).hexdigest()}"


def _has_plain_values(tensor: Any) -> bool:
    """Return False for a sparse or quantised tensor, and for one that has no values yet."""
    torch = sys.modules["torch"]
    is_empty = torch.nn.parameter.is_lazy(tensor) or tensor.is_meta
    return not is_empty and not tensor.is_quantized and tensor.layout == torch.strided


def _is_torch(thing: Any, kind: str) -> bool:
    torch = sys.modules.get("torch")
    if torch is None:
        return False
    return isinstance(thing, torch.Tensor if kind == "Tensor" else torch.nn.Module)
