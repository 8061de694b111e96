"""An output folder is written by one run at a time."""

import errno
import fcntl
import subprocess
import sys

import pytest

from dt_gym.errors import BadInput
from dt_gym.files import claim_folder, write_text

HOLDER = """
import sys
from dt_gym.files import claim_folder
with claim_folder(sys.argv[1]):
    print("claimed", flush=True)
    sys.stdin.read()
"""


def test_a_second_run_is_refused_until_the_first_ends(tmp_path):
    out = tmp_path / "new" / "out"
    with claim_folder(out):
        assert list(out.iterdir()) == []
        (tmp_path / "link").symlink_to(out)
        for same in (out, tmp_path / "link"):
            with pytest.raises(BadInput, match="another run is writing"), claim_folder(same):
                pass
        with claim_folder(out / "inner"):
            pass
    with pytest.raises(BlockingIOError, match="the run's own"), claim_folder(out):
        raise BlockingIOError("the run's own error passes unchanged")


def test_a_killed_process_gives_its_folder_up(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"claimed\n"
        with pytest.raises(BadInput, match="another run"), claim_folder(tmp_path):
            pass
        holder.kill()
    with claim_folder(tmp_path):
        assert list(tmp_path.iterdir()) == []


def test_without_locks_the_run_goes_ahead_with_a_note(tmp_path, monkeypatch, capsys):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    with claim_folder(tmp_path):
        write_text(tmp_path / "result.txt", "done")
    assert (tmp_path / "result.txt").read_text() == "done"
    assert "cannot be locked" in capsys.readouterr().err
