import pytest
from dt_agents import training


@pytest.fixture(autouse=True)
def _brief_records(monkeypatch, request):
    """Drawing the curve and validating 25 times would take longer than these runs learn."""
    if "full_records" not in request.fixturenames:
        monkeypatch.setattr(training, "draw_curve", lambda history, path: None)
        monkeypatch.setattr(training, "CHECKPOINTS", 4)


@pytest.fixture
def full_records():
    """Let a run draw its curve and validate as often as a user's does."""
