"""Which engine plays a job, and how the compiled one behaves as a command."""

import pytest
import torch

from aoitorch import evaluate, make_policy, make_scenario
from aoitorch.evaluation import choose_engine
from aoitorch.policies import Greedy

from commands import QUICK, ROOT, call, finish, run, start, summaries

CPU = torch.device("cpu")
LIVE = {"costs": "known", "confidence_scale": 0.01}
OWN_SOURCE = {"source": str(ROOT / "examples/on_demand.yaml")}


class Variant(Greedy):
    """It may override anything, so no loop can stand in for it."""


@pytest.mark.parametrize(
    ("algo", "settings", "keys", "runs", "engine"),
    [
        ("wit_borl", {}, {"N": 3}, 10, "torch"),
        ("greedy", {}, {"N": 3}, 10, "torch"),
        ("greedy", {}, {"N": 3}, 8192, "compiled"),
        ("wit_borl", {}, {"N": 3, "T": 100_000}, 10, "compiled"),
        ("wit_borl", {}, {"N": 30, "probes": 3, "K_max": 60, "T": 1500}, 1, "compiled"),
        ("sw_ucrl2", {"window": 2000, **LIVE}, {"T": 4000}, 10, "compiled"),
        ("thompson", {}, {"T": 100_000}, 10, "torch"),
        ("greedy", {}, {"T": 100_000, **OWN_SOURCE}, 10, "torch"),
    ],
)
def test_auto(algo, settings, keys, runs, engine):
    policy, scenario = make_policy(algo, **settings), make_scenario(**keys)
    assert choose_engine("auto", policy, scenario, runs, CPU) == engine
    assert choose_engine("auto", policy, scenario, runs, torch.device("cuda")) == "torch"


@pytest.mark.parametrize(
    ("policy", "keys", "engine", "reason"),
    [
        ("thompson", {}, "compiled", "has no Thompson"),
        (Variant(), {}, "compiled", "has no Variant"),
        ("greedy", OWN_SOURCE, "compiled", "only the built-in rules"),
        ("greedy", {}, "numba", "auto, torch"),
    ],
)
def test_refusals(policy, keys, engine, reason):
    with pytest.raises(ValueError, match=f"engine.*{reason}"):
        evaluate(policy, make_scenario(T=5, **keys), engine=engine)


def test_the_summary_names_the_engine(empty_folder):
    for engine in ("auto", "compiled"):
        assert not call(
            "evaluate", *QUICK, f"engine={engine}", f"hydra.run.dir={engine}"
        ).returncode
    (slow,), (fast,) = summaries("auto"), summaries("compiled")
    assert (slow["engine"], fast["engine"]) == ("torch", "compiled")
    assert fast["cumulative_aoi"] == slow["cumulative_aoi"]


@pytest.mark.parametrize(
    ("algo", "settings", "keys"),
    [  # Either would take minutes: EVI in every other slot, or many large indices in each.
        ("sw_ucrl2", {"window": 2, "costs": "known", "confidence_scale": 0}, {"T": 60_000}),
        ("wit_borl", {"index_grid": 0}, {"N": 2000, "probes": 1999, "T": 30, "start_charge": 1}),
    ],
)
def test_an_interrupt_ends_a_loop_in_the_middle_of_a_block(algo, settings, keys):
    played = []

    def interrupt(slots):
        played.append(slots)
        raise KeyboardInterrupt

    policy, scenario = make_policy(algo, **settings), make_scenario(B=50, K_max=50, **keys)
    with pytest.raises(KeyboardInterrupt):
        evaluate(policy, scenario, 1, progress=interrupt, engine="compiled")
    assert len(played) == 1
    assert played[0] < scenario.T


@pytest.mark.slow
def test_a_sweep_compiles_once_and_a_damaged_cache_is_rebuilt(empty_folder, tmp_path):
    where = {"NUMBA_CACHE_DIR": "", "AOITORCH_CACHE": str(tmp_path / "cache")}
    job = "evaluate", "algo=greedy", "engine=compiled", *QUICK
    started = [start(*job, f"hydra.run.dir=runs/{each}", env=where) for each in "ab"]
    done = [finish(each) for each in started]
    assert sorted(each.stderr.count("compiling") for each in done) == [0, 1]
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert not run(*job, "hydra.run.dir=runs/c", env=where).returncode
    first, *others = (each["cumulative_aoi"] for each in summaries("runs"))
    assert others == [first, first]
