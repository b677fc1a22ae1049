"""The suites are frozen, so that a score means the same in every version.

If a test here fails, restore the scenario. A suite that differs needs a new number.
"""

import pytest
from pytest import approx

from aoitorch import make_scenario
from aoitorch.solvers import reference
from aoitorch.studies.benchmark.scenarios import SUITES, scenarios

FINGERPRINTS = {
    "paper": "f3a065b670fa105fd76c89fa7618cee2be92e71d265a7ea4ecdf7d292702b12a",
    "paper_3": "32236db45c910f2ed907a022203d27828ff802da3733ead9d17d229c2b40acff",
    "drift": "872ed3033068f4061743ad5d32f791c82ae50a4fd54e257d5c88278487fd3eee",
    "switch": "cdd8058f7129137fcdc66c1b5658caa856d620ccca75a74a4f9fc315b09b0764",
    "walk": "1b22f49f241cd071e82d23ffb6145446001a5b4691f521d440d8189d66e7c883",
    "bursts": "0d11654abcf87a76756b5d326c1cb5a2874b76421df5f9b44fa69fb04fb65f4a",
    "costly_probes": "da153794ac4df1938833069e9c442e4a852d16b466c31db57cbc98a11cdda51b",
    "deadline": "ceaff8983260f98fb011c1a92b7aa2eeda3423f7c7c10d486b56398695d34d2f",
    "unknown_link": "b0dd3d62d404e9fb2830ce6248b8dd197330df22208c160a183d0807ff1f1dcc",
    "solar": "cd18b23c566a402a5cc745a20e7d8fba5ccf375c4366d280f7f6464dbcb9eff1",
    "node": "934b346713045afa1dfb0c2ac3cacc7fc2ea09eff4a6e11b6948386f6807097f",
    "office": "d1d1540e719ce4c0401676fcf228b780a4f255cf7b88dfa7552759a58d151cb9",
    "crowd": "960d68dacd2a129f0a49b1187b5377580527d795af7cf779b13f1e8660fb39aa",
}
# From independent implementations of the model.
OPTIMA = {
    "paper": 10766.599710,
    "paper_3": 15449.947054,
    "drift": 13699.737594,
    "switch": 12526.948209,
    "bursts": 24023.266627,
    "costly_probes": 25205.887352,
    "deadline": 590.888434,
    "solar": 35403.437663,
    "node": 3939.060422,
    "office": 8058.356789,
}
# As they were when suite 2 was frozen.
NETWORKS = {
    "links": "f0f573fb2ce1c6874fb366ad14829a3b74403dca3dc709f7d184ea3200169314",
    "scarce": "d42aeef814d4eeaefbdac9549e1bb71ac38350fdfa6684e5428e03f4b5703e81",
    "failing": "4384882ce705d24a263e4d191893a8fcfd3f33c7ea171944fd1351969e337c8c",
    "fleet": "dd8c2b11ec7a32598ab250dc1b5b840e449a72c59c230aab4f7d4d9bb3510baa",
    "crowd": "8681a8d3994791c148730bb9e998148139ad38625f42da1a3465123ba8f621fb",
}


def test_the_scenarios_are_as_they_were():
    for suite, expected in (1, FINGERPRINTS), (2, FINGERPRINTS | NETWORKS):
        assert {name: each.fingerprint for name, each in scenarios(suite=suite).items()} == expected
        assert {name: SUITES[suite][name].reference.cumulative_aoi for name in OPTIMA} == OPTIMA


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "name"), [(1, "crowd"), *((2, name) for name in SUITES[2])])
def test_a_reference_is_what_the_solvers_find(suite, name):
    case = SUITES[suite][name]
    found = reference.compute(make_scenario(**case.keys), case.reference.kind)
    error = 1e-6 if found.kind == "optimum" else 0.003
    assert found.cumulative_aoi == approx(case.reference.cumulative_aoi, rel=error)
