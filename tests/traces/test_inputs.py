"""Small files with invented values, in the layouts that real loggers write."""

import json
from pathlib import Path

import pytest

from aoitorch import traces

INPUTS = Path(__file__).parent / "inputs"
CASES = json.loads((INPUTS / "expected.json").read_text())
REPAIRS = {
    "ha_unavailable.csv": "line 7: filled 1",
    "nasa_tail.csv": "line 29: left out the last 24",
}


@pytest.mark.parametrize("name", CASES)
def test_each_layout_is_read_without_more_keys(name, recwarn):
    case = CASES[name]
    read = getattr(traces, case["function"])
    if "error_names" in case:
        with pytest.raises(ValueError, match=f"choose with src.*{case['error_names']}.* N1, N2"):
            read(INPUTS / name, **case["arguments"])
        return
    rates = read(INPUTS / name, **case["arguments"])
    assert len(rates) == case["length"]
    assert rates.mean(0).tolist() == pytest.approx(case["mean"], abs=1e-6)
    said = [str(each.message) for each in recwarn if each.category is UserWarning]
    assert [REPAIRS.get(name, "?") in text for text in said] == [True] * (name in REPAIRS), said
