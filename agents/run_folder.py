"""A training run on disk: JSON and safetensors, each file written atomically."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors.numpy import load, save

from dt_gym.errors import BadInput, about
from dt_gym.files import PathLike, atomic, claim_folder, read_bytes, read_json, write_json
from dt_gym.methods.identity import Identity
from dt_gym.model.fields import Validated
from dt_gym.versions import versions

from .config import Config
from .learners.base import Tensors

History = list[dict[str, Any]]

_HISTORY = "history"
_TOLERANCE = 1e-4
"""Processors round an episode's last digits differently."""


class Fingerprint(Validated):
    """What a run's `wrap` and `env_class` did in one seeded episode, and hashes of their code.

    Scoring and resuming compare the episode, so they survive a harmless edit and a new version of
    Python. The hashes decide the stricter question of which runs are seeds of one agent.
    """

    devices: int
    slots: int
    observations: float | None = None
    """A weighted mean. It is None if they do not repeat, as with noise that no seed controls."""
    rewards: float | None = None
    """The same for the rewards."""
    features: list[str] | None = None
    """The names of a class's features."""
    wrap: str | None = None
    """The hash of the code of `wrap`."""
    env_class: str | None = None
    """The hash of the code of `env_class`."""

    @classmethod
    def of(cls, make: Callable[..., Any], devices: int, slots: int) -> "Fingerprint":
        """Play an episode in `make(devices=..., slots=...)`, twice."""
        envs = [make(devices=devices, slots=slots) for _ in range(2)]
        first, second = (_episode(env, slots) for env in envs)
        seen, paid = (a if a == b else None for a, b in zip(first, second, strict=True))
        bare = envs[0].unwrapped
        features = list(bare.features()) if hasattr(bare, "features") else None
        return cls(devices=devices, slots=slots, observations=seen, rewards=paid, features=features)

    def agrees(self, other: "Fingerprint", *parts: str) -> bool:
        """Return whether the two are equal in these parts, or both are random there."""
        pairs = [(getattr(self, part), getattr(other, part)) for part in parts]
        return all(
            a is b if None in (a, b) else np.isclose(a, b, _TOLERANCE, _TOLERANCE) for a, b in pairs
        )

    def identity(self, without_code: Identity) -> Identity:
        """Return a run's identity with the hashes of its code."""
        if self.wrap or self.env_class:
            return without_code._replace(wrappers=self.wrap, env_class=self.env_class)
        # A run of dt-gym 0.2 has no hashes, so what its code did stands in for them.
        did = " ".join(f"{value:.3g}" for value in (self.observations, self.rewards) if value)
        if (without_code.recipe or {}).get("env_class"):
            return without_code._replace(env_class=did)
        return without_code._replace(wrappers=did)


class RunFolder:
    """`run.json`, the best `weights.safetensors`, and a `checkpoint.safetensors` to resume from."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.settings_file = self.path / "run.json"
        self.weights_file = self.path / "weights.safetensors"
        self.checkpoint_file = self.path / "checkpoint.safetensors"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out during the block. A new folder that stays empty is removed again."""
        is_new = not self.path.exists()
        if not is_new and not self.path.is_dir():
            self.require_unused()
        with claim_folder(self.path):
            try:
                yield
            finally:
                if is_new and not any(self.path.iterdir()):
                    self.path.rmdir()

    def require_unused(self) -> None:
        """Refuse a path that holds anything."""
        if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
            raise BadInput(
                f"{self.path}: is in use; choose another --out, or go on with that run by --resume"
            )

    def trace_path(self, trace: Any, resume: bool) -> str:
        """Return the path at which the run finds its trace, from any folder."""
        from dt_gym.traces.cache import stored_path

        is_file = isinstance(trace, str | os.PathLike)
        return stored_path(trace if is_file or resume else self.path / "trace.npz")

    @contextmanager
    def storing_trace(self, trace: Any, config: Config) -> Iterator[None]:
        """Write a trace given as a frame or array into the folder; remove it if the block fails."""
        if trace is None or isinstance(trace, str | os.PathLike):
            yield
            return
        from dt_gym.traces.cache import stored_path

        written = stored_path(trace, self.path, config.environment)
        try:
            yield
        except BaseException:
            os.remove(written)
            raise

    def save_config(self, config: Config, fingerprint: Fingerprint | None = None) -> None:
        """Write the settings, every hyperparameter's value, and the versions in use."""
        content = {"config": config.to_dict(), "hyperparameters": config.used_hyperparameters}
        content |= {"fingerprint": fingerprint.to_dict()} if fingerprint else {}
        content["versions"] = versions(*config.algorithm.LIBRARIES)
        write_json(self.settings_file, content)

    def fingerprint(self) -> Fingerprint:
        """Read what the run's `wrap` and `env_class` did."""
        content = read_json(self.settings_file).get("fingerprint")
        with about(self.settings_file):
            if not isinstance(content, dict):
                raise BadInput("fingerprint is missing; restore the file that training wrote")
            return Fingerprint(**content)

    def config(self) -> Config:
        """Read the settings. A run keeps its hyperparameters, even if a default has changed."""
        if not self.settings_file.is_file():
            raise BadInput(f"{self.path}: has no run.json; give a folder that training wrote")
        stored = read_json(self.settings_file)
        content, values = stored.get("config"), stored.get("hyperparameters", {})
        with about(self.settings_file):
            if not isinstance(content, dict) or not isinstance(values, dict):
                raise BadInput("config is missing or damaged; restore the file that training wrote")
            config = Config(**content)
            usual = dict(config.algorithm)
            changed = {name: v for name, v in values.items() if (name, v) not in usual.items()}
            return config.replace(hyperparameters=config.hyperparameters | changed)

    def save_weights(self, weights: Tensors) -> None:
        """Write the actor's weights."""
        _write(self.weights_file, weights)

    def weights(self, config: Config) -> Tensors:
        """Read the actor's weights, which must fit `config`."""
        weights = _read(self.weights_file)
        for name, shape in config.algorithm.weight_shapes(config, weights).items():
            value = weights.get(name)
            if value is None or value.shape != shape or not np.isfinite(value).all():
                raise BadInput(
                    f"{self.weights_file}: {name} is not the finite {shape} table that "
                    "run.json calls for; restore both files from one run"
                )
        return weights

    def save_checkpoint(self, tensors: Tensors, history: History) -> None:
        """Write the learner's state with the validations so far, in one file so that they agree."""
        text = np.frombuffer(json.dumps(history).encode(), np.uint8)
        _write(self.checkpoint_file, {**tensors, _HISTORY: text})

    def checkpoint(self) -> tuple[Tensors, History]:
        """Read the learner's state and the validations so far; both are empty before the first."""
        if not self.checkpoint_file.exists():
            if self.weights_file.exists():
                raise BadInput(f"{self.checkpoint_file}: is missing; restore it, or start anew")
            return {}, []
        tensors = _read(self.checkpoint_file)
        try:
            return tensors, json.loads(tensors.pop(_HISTORY).tobytes())
        except (KeyError, ValueError):
            raise BadInput(f"{self.checkpoint_file}: is no checkpoint; start a new run") from None


def _episode(env: gym.Env[Any, Any], slots: int) -> tuple[float, float]:
    """Play fixed actions, and return a weighted mean of the observations and of the rewards."""
    rng, shape = np.random.default_rng(0), env.action_space.shape
    seen, paid = [np.copy(env.reset(seed=0)[0])], []
    for slot in range(1, slots + 1):
        observation, reward, ended, cut, _ = env.step(rng.uniform(-1, 1, shape).astype(np.float32))
        if (ended or cut) != (slot == slots):
            raise BadInput("the episode does not end with its last slot; leave out what ends it")
        seen.append(np.copy(observation))
        paid.append(float(reward))
    tables = np.ravel(seen), np.array(paid)
    if tables[0].size != (slots + 1) * np.prod(env.observation_space.shape or 0):
        raise BadInput("the observations do not fit observation_space; set it in the wrapper")
    if not all(np.isfinite(table).all() for table in tables):
        raise BadInput("an observation or a reward is not finite; mend wrap or env_class")
    # Unequal weights, so that swapping two values shows.
    first, second = (float(t @ rng.uniform(0, 2, t.size) / np.sqrt(t.size)) for t in tables)
    return first, second


def _write(path: Path, tensors: Tensors) -> None:
    with atomic(path) as draft:
        draft.write_bytes(save({name: np.array(v, order="C") for name, v in tensors.items()}))


def _read(path: Path) -> dict[str, NDArray[Any]]:
    try:
        return load(read_bytes(path))
    except (SafetensorError, KeyError) as error:
        raise BadInput(f"{path}: is damaged ({error}); restore it, or train again") from None
