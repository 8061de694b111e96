"""Recording a learning curve from a user's own training loop."""

import time
import uuid
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..digests import code_digest
from ..envs.setup import CHANGEABLE
from ..errors import BadInput, about, unknown
from ..files import PathLike, claim_folder, finite
from ..methods.identity import Identity
from ..methods.options import split_options, with_options
from ..user_files import file_digest, find, forget
from ..variants.variant import split_variant
from .history import FILE_NAME, History, read_history, write_history
from .output import require_count
from .stored_code import name_of, stored_settings
from .validation import Validation

EPISODES = 50
_OPTIONS = ("shield", "actions", "wrap", "normalize", "per_device", "env_class")


@with_options(*_OPTIONS, "environment")
def curve_recorder(
    out: PathLike,
    *,
    name: str | None = None,
    episodes: int = EPISODES,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Callable[..., dict[str, Any]]:
    """Return a function `record(steps, policy, **numbers)` to call from any training loop.

    Each call scores the policy on fixed validation draws, adds that to the `history.json` that
    `curves` reads, and returns it. `policy` is any method that `evaluate` takes; a
    `file.py:object` is loaded anew each time. `numbers`, such as a loss, are stored with it;
    `price_<kind>` and `failures_<kind>` are drawn as for our own learners. The time between the
    calls counts as training time. A call with the same `steps` as the last one replaces it.

    - `out`: the run's folder.
    - `name`: the curve's name. Runs that share it are seeds of one agent.
    - `episodes`: the number of validation draws.
    - `resume`: go on with the folder's history, if it was recorded with the same options.
    - `overwrite`: replace the folder's history.
    - `environment`: the keywords of `DigitalTwin-v0` that the policy is trained on, such as
      `scenario`, and the settings that `env_class` adds.
    """
    return Recorder(out, name, episodes, resume, overwrite, options)


class Recorder:
    """What `curve_recorder` returns. `seed` is that of the training, if it is known."""

    def __init__(
        self,
        out: PathLike,
        name: str | None,
        episodes: int,
        resume: bool,
        overwrite: bool,
        options: Mapping[str, Any],
        seed: int | None = None,
    ) -> None:
        require_count("episodes", episodes)
        if name is not None and not (isinstance(name, str) and name):
            raise BadInput(f"name is {name!r}; give some text")
        if resume and overwrite:
            raise BadInput("give resume or overwrite, not both")
        source, playing, _ = split_options(options)
        forget(playing.wrap, source.env_class)
        variant, environment = split_variant({**source.environment, "env_class": source.env_class})
        if strays := environment.keys() - set(CHANGEABLE):
            known = ["name", "episodes", "resume", "overwrite", *_OPTIONS, *CHANGEABLE]
            raise unknown("option", min(strays), known)
        # Found once, so that editing the file during training does not change the curve.
        self.playing = playing.replace(wrap=find(playing.wrap, "wrap"))
        self._name, self._file = name, Path(out, FILE_NAME)
        recipe = {
            "name": name,
            "shield": playing.shield,
            "actions": playing.actions or "raw",
            "per_device": bool(playing.per_device),
            "own settings": stored_settings(variant) if variant else None,
        }
        self._identity = Identity(
            code=uuid.uuid4().hex,  # Only a copy of this run has the same.
            wrappers=None if playing.wrap is None else code_digest(self.playing.wrap),
            env_class=None if variant is None else code_digest(variant.env_class),
            seed=seed,
            recipe=recipe,
        )
        if Path(out, "run.json").exists():
            raise BadInput(
                f"{out}: is a run of dt-gym train, with its own history; choose another folder"
            )
        if self._file.exists() and not (resume or overwrite):
            raise BadInput(
                f"{self._file}: exists; choose another folder, or give resume=True or "
                "overwrite=True"
            )
        self._on_disk = file_digest(self._file)
        class_name = name_of(source.env_class) if variant else None
        self._validation = Validation.drawn([environment], [episodes], False, variant, class_name)
        self._points: list[dict[str, Any]] = []
        if resume and self._file.exists():
            self._resume(read_history(self._file))
        with claim_folder(out):  # Only to fail now if the folder cannot be used.
            self._since = time.perf_counter()

    def __call__(self, steps: int, policy: Any, **numbers: float) -> dict[str, Any]:
        """Validate the policy, write the history, and return the new point."""
        point = self.measure(steps, policy, numbers)
        self.save()
        return point

    def measure(self, steps: int, policy: Any, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """Validate the policy and return the new point. It is written by the next `save`."""
        last = self._points[-1] if self._points else {"steps": 0, "seconds": 0}
        seconds = last["seconds"] + time.perf_counter() - self._since
        if not isinstance(steps, Integral) or steps < last["steps"]:
            raise BadInput(
                f"steps is {steps!r:.40}; count on from {last['steps']} in whole numbers (in "
                "Stable-Baselines3, with reset_num_timesteps=False), or start another run"
            )
        point = {"steps": int(steps), "seconds": seconds}
        with about(f"validation at step {steps}"):
            point |= self._validation.measure(policy, self.playing)
        for name, value in numbers.items():
            if name in ("method", "seeds", *point):
                raise BadInput(
                    f"{name} is a column of the curve; record your number under another name"
                )
            point[name] = _as_number(name, value)
        self._points = [*(earlier for earlier in self._points if earlier["steps"] < steps), point]
        self._since = time.perf_counter()
        return {name: value for name, value in point.items() if name != "episodes"}

    def save(self) -> None:
        """Write the history, unless another recorder has written there in the meantime."""
        if not self._points:
            return
        folder = self._file.parent
        with claim_folder(folder):
            if file_digest(self._file) not in (self._on_disk, None):
                raise BadInput(
                    f"{self._file}: another run has written there since this one began; give "
                    "each run a folder of its own"
                )
            write_history(folder, self._points, self._validation, self._name, self._identity)
            self._on_disk = file_digest(self._file)

    def _resume(self, before: History) -> None:
        """Take over a history's points, or refuse it if it was validated in another way."""
        old, new = before.identity, self._identity
        (old_draws, *_), (draws,) = before.draws, self._validation.draws
        pairs = {
            "name": (before.agent, self._name),
            "episodes": (len(old_draws.checksums), len(draws.checksums)),
            "environment": (old_draws.agrees(draws.checksums), True),
            "env_class": (old.env_class, new.env_class),
        }
        if old.recipe and new.recipe:  # Version 0.2 did not store how the policy played.
            pairs |= {name: (old.recipe.get(name), value) for name, value in new.recipe.items()}
            pairs["wrap"] = old.wrappers, new.wrappers
        if differing := [name for name, (then, now) in pairs.items() if then != now]:
            same = "the same"
            if {"wrap", "env_class"} & set(differing):
                same = "the same code and version of Python"
            raise BadInput(
                f"{self._file}: was recorded with other values of {', '.join(differing)}; resume "
                f"with {same}, or choose another folder"
            )
        self._points, self._identity = before.points, new._replace(code=old.code, seed=old.seed)


def _as_number(name: str, value: Any) -> float | None:
    """Return one of the loop's own numbers, such as a tensor, as JSON can hold it."""
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if not isinstance(number, Real):
        raise BadInput(f"{name} is {value!r:.40}; record one number under each name")
    stored: float | None = finite(float(number))
    return stored
