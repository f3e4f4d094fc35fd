import pytest


@pytest.fixture
def short_search_for_pulses(monkeypatch):
    """On a small grid the search takes most of the time, and smooth forcing has no use for it."""
    monkeypatch.setattr("fastfrac.stepping.problem.signals.SAMPLES", 16)
    monkeypatch.setattr("fastfrac.validation.references._THOROUGHNESS", 1)
    monkeypatch.setattr("fastfrac.validation.references._MOST_STEPS", 16)
