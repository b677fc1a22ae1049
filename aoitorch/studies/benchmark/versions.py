"""The version of a built-in algorithm, under which its results are cached.

It is a hash of the algorithm's source files and of its results in two short fixed runs. Those
results change when the model, the solvers or the sample paths do, but not with a mere speed-up.
"""

import copy
import hashlib
import inspect
from pathlib import Path
from typing import Any

from aoitorch.catalog import make_scenario
from aoitorch.evaluation import evaluate
from aoitorch.policies import UCRL2, Policy
from aoitorch.training import Training

PINNED = (UCRL2,)  # published algorithms, whose results the tests hold to those of the release
SMALL: dict[str, Any] = {"T": 64, "B": 3, "K_max": 5}
FIXED_RUNS: tuple[dict[str, Any], ...] = (
    {"N": 3, "weights": [1, 2, 3], "channel_stay": 0.5, "harvest_stay": 0.5},
    {"E_p": 1, "A_max": 2, "drain": 0.2, "arrivals": "steady", "harvest": {"rate": 1.1}}
    | {"delivery": 0.8, "penalty": {"power": 2}},
)


def version(policy: Policy, trained: bool = False) -> str:
    """A hash of the algorithm's code and of how it plays, after a short training if `trained`."""
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in source_files(policy)))
    for keys in FIXED_RUNS:
        player = copy.deepcopy(policy)  # the policy itself stays fresh, to be sent to a worker
        scenario = make_scenario("paper", **SMALL, **keys)
        if trained:
            player = Training(player, scenario, runs=1).run(3 * scenario.T).make_policy()
        totals = evaluate(player, scenario, runs=4).cumulative_aoi
        digest.update(repr(totals.round(decimals=6).tolist()).encode())
    return digest.hexdigest()


def source_files(policy: Policy) -> list[Path]:
    """A baseline is one file, and any other algorithm one folder."""
    if isinstance(policy, PINNED):
        return []
    file = Path(inspect.getfile(type(policy)))
    return [file] if file.parent.name == "baselines" else sorted(file.parent.glob("*.py"))
