"""Seeding all the random numbers that a method draws, so that it repeats in any process."""

import random
import sys
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import ProxyTypes

import numpy as np
from gymnasium import Space

from ..console import note
from ..digests import closure_values
from ..user_files import is_users, is_users_module

_DEPTH = 8
"""How many references deep the search goes. A function's wrapped action space lies six deep."""

_LONGEST = 1000
"""A longer list or dictionary is data, and is not searched."""


@contextmanager
def seeded(seed: int | None, episode: int | None, holder: Any = None) -> Iterator[None]:
    """Seed the global generators, those that `holder` holds, and any that are made unseeded.

    `episode` is None while a method is loaded. Afterwards every generator is as it was.
    """
    if seed is None:
        yield
        return
    generators: dict[str, Any] = {"random": random, "numpy": np.random}
    if "torch" in sys.modules:
        generators["torch"] = sys.modules["torch"]
    generators |= generators_in(holder)
    key = [seed, 0 if episode is None else episode + 1]
    with ExitStack() as undo:
        for path, generator in generators.items():
            # Each seed comes from the generator's path and not from its place in the list, as
            # a copy of the method in a worker may lack some of the other generators.
            number = np.random.SeedSequence([*key, zlib.crc32(path.encode())]).generate_state(1)
            _seed(generator, int(number[0]), undo)
        _seed_new_generators(str(key), undo)
        yield


def _seed_new_generators(key: str, undo: ExitStack) -> None:
    """Make `np.random.default_rng()` repeat when it is called without a seed.

    NumPy has no public way to do so. This replaces the function from which it takes its entropy.
    """
    source = vars(np.random.bit_generator)
    if "randbits" not in source:
        _note_unseeded()
        return
    undo.callback(source.update, randbits=source["randbits"])
    source["randbits"] = random.Random(key).getrandbits


@cache
def _note_unseeded() -> None:
    note(
        "with this version of NumPy, seed does not reach a default_rng() that a method calls "
        "during an episode; make the generator once, when the method is loaded"
    )


def generators_in(holder: Any) -> dict[str, Any]:
    """Return the random generators that an object holds, by path."""
    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
    if "torch" in sys.modules:
        kinds += (sys.modules["torch"].Generator,)
    found = held_by(holder, kinds)
    return {path: one for path, one in found.items() if not isinstance(one, random.SystemRandom)}


def held_by(holder: Any, kinds: tuple[type, ...]) -> dict[str, Any]:
    """Return the objects of these kinds among the holder's attributes, closures and globals.

    Each is under its path, such as `.model.rng`. What a found object holds is not searched.
    """
    found, seen, queue = {}, {}, deque([("", holder, 0)])
    while queue:
        path, thing, depth = queue.popleft()
        if id(thing) in seen or type(thing) in ProxyTypes:
            continue
        seen[id(thing)] = thing
        if isinstance(thing, kinds):
            found[path] = thing
        elif depth < _DEPTH:
            queue += ((f"{path}.{name}", part, depth + 1) for name, part in _parts(thing).items())
    return found


def _parts(thing: Any) -> dict[Any, Any]:
    """Return what an object refers to. A library's classes and globals are left alone."""
    if isinstance(thing, dict | list | tuple):
        pairs = thing.items() if isinstance(thing, dict) else enumerate(thing)
        return {k: v for k, v in pairs if isinstance(k, str | int)} if len(thing) < _LONGEST else {}
    if isinstance(thing, MethodType | staticmethod | classmethod):
        return {"self": getattr(thing, "__self__", None), "function": thing.__func__}
    if isinstance(thing, partial):
        return {"function": thing.func, "arguments": thing.args, **thing.keywords}
    if isinstance(thing, FunctionType):
        named = _names(thing.__code__) if is_users(thing) else []
        used = {name: thing.__globals__.get(name) for name in named}
        return {
            "closure": [*closure_values(thing).values()],
            "defaults": thing.__defaults__,
            **used,
        }
    if isinstance(thing, ModuleType):
        return dict(vars(thing)) if is_users_module(thing) else {}
    if isinstance(thing, type):
        return {**vars(thing), "bases": thing.__bases__} if is_users(thing) else {}
    own = dict(vars(thing)) if type(thing).__dictoffset__ else {}
    if isinstance(thing, Space):
        own["_np_random"] = thing.np_random  # A space makes its generator on first use.
    return own | {"class": type(thing)}


def _names(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one)]
    return [*code.co_names, *inner]


def _seed(generator: Any, number: int, undo: ExitStack) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        undo.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(number).state
    elif hasattr(generator, "cuda"):  # PyTorch itself.
        gpus = range(generator.cuda.device_count()) if generator.cuda.is_initialized() else []
        undo.enter_context(generator.random.fork_rng(gpus))
        generator.manual_seed(number)
    elif hasattr(generator, "getstate"):
        undo.callback(generator.setstate, generator.getstate())
        generator.seed(number)
    else:
        undo.callback(generator.set_state, generator.get_state())
        (generator.manual_seed if hasattr(generator, "manual_seed") else generator.seed)(number)
