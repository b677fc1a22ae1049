"""What `forecast` keeps back for a weekend that it has not seen yet."""

import pytest

from aoitorch import evaluate, make_scenario
from aoitorch.policies.forecast import source_forecasts

DAY = 144


@pytest.mark.slow
def test_an_office_node_lasts_its_first_weekend(monkeypatch):
    scenario = make_scenario("office", T=8 * DAY)
    assert evaluate("forecast", scenario, runs=2).freshness.longest < DAY / 2
    monkeypatch.setattr(source_forecasts, "FIRST_WEEK", 0)
    assert evaluate("forecast", scenario, runs=2).freshness.longest > DAY
