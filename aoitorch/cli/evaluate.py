"""`aoitorch evaluate`: one algorithm on one scenario, or a sweep of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from aoitorch.catalog import algorithms, presets, scenarios
from aoitorch.cli import compare, launch
from aoitorch.cli.tracking import Tracking, log, track
from aoitorch.policies import Policy
from aoitorch.report import console, single, summary
from aoitorch.simulation.rollout import check_paths, rollout, runs_at_once
from aoitorch.solvers import reference
from aoitorch.support import checks
from aoitorch.training import checkpoint

ABOUT = """Run one algorithm on one scenario, as in `algo=wit_borl env.N=3`.
With -m, comma-separated values are swept, and the results compared."""


@dataclass(frozen=True)
class SharedSettings:
    """The keys that `conf/config.yaml` and `conf/train.yaml` both have."""

    algo: dict[str, Any]
    env: dict[str, Any]
    runs: int
    seed: int
    first_run: int
    device: str
    reference: str
    checkpoint: str | None
    wandb: dict[str, Any]


@dataclass(frozen=True)
class Settings(SharedSettings):
    learn: bool


@dataclass(frozen=True)
class Player:
    """The policy that `algo` or `checkpoint` selects."""

    policy: Policy
    algo: str
    settings: dict[str, Any]
    trained: summary.Trained | None = None


def main(arguments: Sequence[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        return launch.show_help("evaluate", ABOUT, "config", list(presets.names("algo")))
    return launch.launch("config", prepare, arguments, compare.after_sweep)


def prepare(job: launch.Job) -> Callable[[], None]:
    """Check everything that can be checked, and return the work."""
    settings = checks.build(Settings, job.config)
    tracking, device = Tracking.of(settings.wandb), checks.device(settings.device)
    paths = check_paths(settings.runs, settings.seed, settings.first_run)
    player, scenario = _player(job, settings), scenarios.build_scenario(settings.env)
    runs_at_once(player.policy, scenario, paths[0], device)
    kind = reference.choose_kind(scenario, settings.reference)
    config = job.config | {"algo": player.settings, "env": scenarios.with_defaults(settings.env)}
    label = summary.label(player.algo, settings.checkpoint is not None, settings.learn)

    def work() -> None:
        single.print_readings(scenario)
        names = {"algo_name": player.algo, "env_name": job.env}
        with track(tracking, job, "evaluate", f"{label} on {job.env}", config | names) as tracker:
            with console.progress(label, paths[0] * scenario.T) as bar:
                result = rollout(player.policy, scenario, *paths, device, bar.update)
                bar.set_postfix_str("finding the reference")
                yardstick = reference.compute(scenario, kind) if kind else None
                gains = reference.stationary_gains(scenario) if kind and scenario.N == 1 else None
            found = (result, yardstick, gains, player.trained)
            evaluation = summary.Evaluation(player.algo, job.env, config, scenario, *found)
            summary.write(job.folder, evaluation)
            single.draw(evaluation, job.folder)
            single.print_result(evaluation, job.folder)
            log(evaluation, tracker)

    return work


def _player(job: launch.Job, settings: Settings) -> Player:
    learn = checks.flag("learn", settings.learn)
    if settings.checkpoint is None:
        if learn:
            raise checks.refuse("learn", learn, "false without a checkpoint to go on from")
        policy = algorithms.build_policy(settings.algo)
        return Player(policy, job.algo, algorithms.with_defaults(settings.algo))
    path = checkpoint.locate(str(settings.checkpoint))
    saved = checkpoint.load(path)
    if "algo" in job.given and job.algo != saved.algo:
        raise checks.refuse("algo", job.algo, f"{saved.algo}, which {path} holds, or left out")
    for key in sorted(job.given):
        if key.startswith("algo."):
            raise ValueError(f"{key} cannot be set: a checkpoint brings its own settings")
    planned = saved.config.get("train", {}).get("slots", 0)
    if saved.slots < planned:
        console.note(f"warning: {path} stopped at slot {saved.slots:,} of {planned:,} of training")
    trained = summary.Trained.of(path, saved.slots)
    return Player(saved.make_policy(learn), saved.algo, saved.settings, trained)
