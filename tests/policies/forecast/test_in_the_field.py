"""`forecast` behind a `Scheduler`, on the simulated gateways of the benchmark."""

import runpy
from types import SimpleNamespace

import pytest

from commands import ROOT

pytestmark = pytest.mark.slow
field = SimpleNamespace(**runpy.run_path(ROOT / "benchmarks/forecast_field.py"))


@pytest.mark.parametrize("answers", [False, True])
def test_a_silent_node_is_spared_and_gets_its_share_again(answers):
    probed = field.six_nodes(0, range(400, 1200), 1800, answers)
    assert 0 < probed[900:1200].mean() <= 0.05
    assert probed[1600:].mean() > 0.75 / 6


def test_battery_readings_alone_come_close_to_knowing_the_harvest():
    sun = field.sunlight(5040)  # the whole of `env=node`
    inferred, informed = (field.mean(field.node, 4, sun, told).sum() for told in (False, True))
    assert inferred < 1.25 * informed


def test_downtime_keeps_the_hour_of_the_day():
    sun = field.sunlight(1152)
    calm, skipped = field.node(0, sun), field.node(0, sun, down=range(780, 816))
    assert skipped[864:].sum() < 1.1 * calm[864:].sum()
