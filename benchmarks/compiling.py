"""The CPU time that compiling takes, when each kind is first used in a process of its own.

    python benchmarks/compiling.py [PYTHON]

PYTHON is the interpreter of another installation, such as the last release, to compare with.
"""

import os
import resource
import subprocess
import sys
import tempfile

from measuring import show

ID = "dt_gym:DigitalTwin-v0"
KINDS = {
    "raw": f"gym.make({ID!r})",
    "shielded": f"gym.make({ID!r}, shield=True)",
    "targets": f"gym.make({ID!r}, actions='targets')",
    "pick": f"gym.make({ID!r}, actions='pick')",
    "physical": f"dt_gym.PhysicalActions(gym.make({ID!r}))",
    "a batch, raw": f"gym.make_vec({ID!r}, 64)",
    "a batch, shielded": f"gym.make_vec({ID!r}, 64, shield=True)",
    "a batch, targets": f"gym.make_vec({ID!r}, 64, actions='targets')",
    "a batch, pick": f"gym.make_vec({ID!r}, 64, actions='pick')",
}
FIRST_STEP = "import dt_gym, gymnasium as gym; e = {}; e.reset(); e.step(e.action_space.sample())"


def cpu_seconds(python: str, code: str, folder: str) -> float:
    """Return the CPU time of a process that keeps its compiled code in `folder`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    variables = os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run([python, "-c", code], env=variables, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(pythons: dict[str, str]) -> None:
    """Print how much longer each kind's first run takes than its second, after those above it."""
    totals = dict.fromkeys(pythons, 0.0)
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as other:
        for kind, make in KINDS.items():
            # The installations take turns, so that a slow spell of the machine hits both alike.
            for (name, python), folder in zip(pythons.items(), (ours, other), strict=False):
                first, second = (cpu_seconds(python, FIRST_STEP.format(make), folder) for _ in "12")
                totals[name] += first - second
                show(f"{name}: {kind}, seconds", first - second, ".1f")
    for name, total in totals.items():
        show(f"{name}: all kinds, seconds", total, ".1f")
    if "other" in totals:
        show("all kinds, × the other", totals["this"] / totals["other"])


if __name__ == "__main__":
    main(dict(zip(("this", "other"), [sys.executable, *sys.argv[1:]], strict=False)))
