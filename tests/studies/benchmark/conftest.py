import pytest

from aoitorch.studies.benchmark import contest
from aoitorch.studies.benchmark.scenarios import LATEST, SUITES


@pytest.fixture
def two_scenarios(monkeypatch):
    """The suite has only `paper` and `walk`."""
    monkeypatch.setitem(SUITES, LATEST, {name: SUITES[LATEST][name] for name in ("paper", "walk")})


@pytest.fixture
def played(monkeypatch):
    """The class of each policy that is played for its score."""
    names, evaluate = [], contest.evaluate

    def watched(policy, *arguments):
        names.append(type(policy).__name__)
        return evaluate(policy, *arguments)

    monkeypatch.setattr(contest, "evaluate", watched)
    return names
