"""Telling a method's own errors, which score 0, from all others, which stop the run."""

import errno
import math
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import BadInput, DtGymError, RunFailed, Stopped

_SHORTAGES = {
    os.strerror(errno.EMFILE): "use fewer jobs, or raise `ulimit -n`",
    os.strerror(errno.ENOSPC): "make room on the disk",
    os.strerror(errno.EDQUOT): "make room on the disk",
    os.strerror(errno.EFBIG): "raise `ulimit -f`",
    os.strerror(errno.EAGAIN): "use fewer jobs, or raise `ulimit -u`",
    "can't start new thread": "use fewer jobs, or raise `ulimit -u`",
    os.strerror(errno.ENOMEM): "use fewer jobs, or more memory",
    "MemoryError": "use fewer jobs, or more memory",
    "out of memory": "use fewer jobs, or more memory",
}
"""What the machine can run out of, and the remedy.

They are recognised by their text, because libraries raise them again as errors of their own kinds.
"""

_PACKAGE = str(Path(__file__).parent.parent) + os.sep


class MethodError(DtGymError):
    """An error that was raised in a worker. The arguments are its text and its line of code."""

    def __str__(self) -> str:
        return str(self.args[0])


def with_grace(limit_s: float | None) -> float:
    """Return after how long a method is stopped. One that watches its limit needs time to end."""
    return math.inf if limit_s is None else 1.05 * limit_s + 0.85


def require_in_time(seconds: float, limit_s: float | None) -> None:
    """Stop a method whose episode has taken longer than its time limit allows."""
    if seconds > with_grace(limit_s):
        raise Stopped(f"passed the time limit of {limit_s:g} s")


def require_in_step_limit(seconds: float, limit_s: float | None) -> None:
    """Fail a method's episode if one decision has taken longer than the step limit."""
    if limit_s is not None and seconds > limit_s:
        raise BadInput(f"passed the step limit of {limit_s:g} s")


def reason(error: BaseException) -> str:
    """Return an error as a short line that a file can hold."""
    text = str(error) if isinstance(error, DtGymError) else f"{type(error).__name__}: {error}"
    return text[:500].encode(errors="replace").decode()


@contextmanager
def methods_code(kinds: type[BaseException] = BaseException) -> Iterator[None]:
    """Blame the method for an error of these kinds in the block, unless the machine ran short."""
    try:
        yield
    except kinds as error:
        if not isinstance(error, RunFailed) and not shortage(error):
            blame_method(error, _users_traceback(error))
        raise


def blame_method(error: BaseException, users_traceback: str = "") -> None:
    """Mark an error as the method's own. The mark survives the way back from a worker."""
    vars(error)["users_traceback"] = users_traceback


def methods_traceback(error: BaseException) -> str | None:
    """Return the method's lines of the traceback, if any; None if the method is not to blame."""
    return vars(error).get("users_traceback")


def run_failed(error: BaseException) -> RunFailed:
    """Return the error that stops a run, with the cause and the remedy."""
    if isinstance(error, RunFailed):
        return error
    if lack := shortage(error):
        return RunFailed(lack)
    if isinstance(error, DtGymError) and not isinstance(error, MethodError):
        return RunFailed(str(error))
    if isinstance(error, OSError):
        return RunFailed(f"{error}; check the path and its rights")
    return RunFailed(f"dt-gym itself raised {reason(error)} at {place(error)}; please report it")


def place(error: BaseException) -> str:
    """Return the file and line at which an error was raised."""
    if isinstance(error, MethodError):
        return str(error.args[1])
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{last.filename}:{last.lineno}"


def shortage(error: BaseException | None) -> str | None:
    """Return what the machine ran out of, with the remedy, if that led to the error."""
    seen = []
    while error is not None and error not in seen:
        for text, remedy in _SHORTAGES.items():
            if text in reason(error):
                return f"the machine ran short ({reason(error)}); {remedy}"
        seen.append(error)
        error = error.__cause__ or error.__context__
    return None


def _users_traceback(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if not frame.filename.startswith(_PACKAGE) and Path(frame.filename).name != "contextlib.py"
    ]
    if not own or isinstance(error, DtGymError):
        return ""
    return "".join(["Traceback (most recent call last):\n", *traceback.format_list(own)])
