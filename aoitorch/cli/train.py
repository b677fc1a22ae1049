"""`aoitorch train`: train agents, or resume, and evaluate the frozen agents."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from aoitorch.catalog import algorithms, days, scenarios
from aoitorch.cli import compare, launch
from aoitorch.cli.evaluate import SharedSettings, conclude, introduce, load_checkpoint, trained_on
from aoitorch.cli.job import Job, Work
from aoitorch.cli.tracking import Tracker, Tracking, track
from aoitorch.evaluation import evaluate
from aoitorch.policies import Trainable
from aoitorch.report import console, summary
from aoitorch.report.units import Units
from aoitorch.simulation.rollout import check_paths
from aoitorch.solvers import reference
from aoitorch.support import checks, files
from aoitorch.training import checkpoint
from aoitorch.training.checkpoint import FILE, Checkpoint
from aoitorch.training.loop import Progress, Schedule, Training

ABOUT = f"""Train independent agents, as in `algo=ppo env.N=3 runs=3`, or your own algorithm's YAML.
Ctrl-C saves {FILE}; checkpoint=PATH resumes it here, and plays it in `evaluate`."""


@dataclass(frozen=True)
class Settings(SharedSettings):
    train: dict[str, Any]


def prepare(job: Job) -> Work:
    """Check everything that can be checked, and return the work."""
    settings = checks.build(Settings, job.config)
    saved = None if settings.checkpoint is None else load_checkpoint(job, settings)
    if saved:
        job = _resumed(job, saved)
        settings = checks.build(Settings, job.config)
    tracking, device = Tracking.of(settings.wandb), checks.device(settings.device)
    runs, seed, first_run = check_paths(settings.runs, settings.seed, settings.first_run)
    earlier = trained_on(saved) if saved else None
    (env, scenario), scoring = days.split(settings.env, earlier)
    scored = scoring[1] if scoring else scenario
    env = scenarios.with_defaults(env)
    kind = reference.choose_kind(scored, settings.reference, device)
    policy = algorithms.build_policy(settings.algo, job.code_folders)
    _, algo = checkpoint.describe(policy, job.algo)
    assert isinstance(policy, Trainable)
    with checks.under("train"):
        schedule = Schedule.of(policy, settings.train)
    config = job.config | {"algo": algo, "env": env, "train": asdict(schedule)}
    named = config | {"algo_name": job.algo, "env_name": job.env}
    seen = (*(earlier or ()), *scenario.readings)
    named["traces"] = list({(x.sha256, *x.used_days): asdict(x) for x in seen}.values())
    if (job.folder / FILE).exists():
        saved = _already_there(job.folder / FILE, named, saved, policy)
    if saved:
        training = Training.resume(saved, scenario, device, named)
    else:
        training = Training(policy, scenario, runs, seed, device, first_run, named)

    def work() -> float | None:
        introduce(scored, config, kind)
        for file, (first, last) in {x.file: x.used_days for x in scenario.readings}.items():
            print(f"Training on days {first:,.1f} to {last:,.1f} of {file}")
        with track(tracking, job, "train", f"train {job.algo} on {job.env}", named) as tracker:
            trained = _train(training, schedule, job, tracker, Units.of(env).cost)
            if not scoring:
                print("No score, as the agents have trained on the days that it would take")
                console.print_lines({"checkpoint": console.short(job.folder / FILE)})
                return None
            with console.progress("evaluating", runs * scored.T) as bar:
                agents = trained.make_policy()
                result = evaluate(agents, scored, runs, seed, device, first_run, bar.update)
            source = summary.Trained.of(job.folder / FILE, trained.slots)
            found = summary.Evaluation(
                job.algo if trained.kind else trained.algo,
                job.env,
                config | {"env": scenarios.with_defaults(scoring[0])},
                scored,
                result,
                trained=source,
                default_cap=settings.env.get("K_max") is None,
            )
            cost = conclude(found, kind, job, tracker, device)
            console.print_lines({"checkpoint": console.short(job.folder / FILE)})
            return cost

    return work


def _train(
    training: Training, schedule: Schedule, job: Job, tracker: Tracker, cost: str
) -> Checkpoint:
    path, start = job.folder / FILE, training.slots
    if start >= schedule.slots:
        console.note(f"already trained for {start:,} slots; raise train.slots to go on")
    elif start:
        print(f"Resuming at slot {start:,} of {schedule.slots:,}")
    if start < schedule.slots:  # an earlier evaluation is not that of the checkpoints to come
        files.remove(job.folder, summary.FILES)
    with console.progress(f"training {job.algo}", max(1, schedule.slots - start)) as bar:

        def show(progress: Progress) -> None:
            figures = {"aoi": progress.aoi, **progress.metrics}
            row = {f"train/{name}": value for name, value in figures.items()}
            if (validation := progress.validation_aoi) is not None:
                row["validation/aoi"] = validation
                console.note(f"slot {progress.slot:>9,}: validation {cost} {validation:.3f}")
            tracker.log({"slot": progress.slot, **row})
            bar.set_postfix_str(f"{cost} {progress.aoi:.2f}", refresh=False)
            bar.update(progress.slot - start - bar.n)

        try:
            return training.run(path=path, report=show, **asdict(schedule))
        except KeyboardInterrupt:
            if path.exists():
                own = "" if job.algo in checkpoint.TRAINABLE else ", and the same algo="
                console.note(f"to resume, train with {_to_resume(path)}{own}")
            raise


def _already_there(
    path: Path, config: Mapping[str, Any], asked: Checkpoint | None, policy: Trainable
) -> Checkpoint:
    """The checkpoint that this job would replace, if the job is that same training going on."""
    if asked and checkpoint.locate(str(config["checkpoint"])).samefile(path):
        return asked
    held, plain = checkpoint.load(path, policy), json.loads(json.dumps(config, default=str))
    keys = ["algo", "env", "runs", "seed", "first_run"]
    if asked:  # a resume that was itself stopped, or requeued
        keys.append("checkpoint")
    # An earlier version's checkpoint lacks the keys that came later, and means their defaults.
    if "env" in held.config:
        held.config["env"] = json.loads(json.dumps(scenarios.with_defaults(held.config["env"])))
    held.config["algo"] = json.loads(json.dumps(held.settings, default=str))
    behind = asked is not None and held.slots < asked.slots
    then, now = ({key: each.get(key) for key in keys} for each in (held.config, plain))
    if behind or then != now:
        apart = _what_differs(summary.dotted(then), summary.dotted(now))
        raise ValueError(
            f"{console.short(path)} holds a training of {held.slots:,} slots{apart}, which this "
            "one would replace: delete it, choose another folder, or resume it with "
            f"{_to_resume(path)}"
        )
    return held


def _what_differs(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The words that name one setting in which an earlier training differs, if it has one."""
    keys = [key for key in then if now.get(key) != then[key]]
    if not keys:
        return ""
    key = "algo.shared" if "algo.shared" in keys else keys[0]  # dqn's other defaults follow it
    return f" with {key}={json.dumps(then[key])}"


def _to_resume(path: Path) -> str:
    file, folder = (shlex.quote(console.short(each)) for each in (path, path.parent))
    return f"checkpoint={file} hydra.run.dir={folder}"


def _resumed(job: Job, saved: Checkpoint) -> Job:
    """The checkpoint's own job, with what the command line may change of it."""
    path, given = job.config["checkpoint"], job.given_config()
    fixed = {"runs": saved.runs, "seed": saved.seed, "first_run": saved.first_run}
    if "algo" in job.given and job.config["algo"].get("_target_") != saved.settings["_target_"]:
        raise checks.refuse("algo", job.algo, f"{saved.algo}, which {path} holds, or left out")
    with checks.under("algo"):
        checks.known_keys(given.get("algo", {}), saved.settings)
        _require_same(given.get("algo", {}), saved.settings, path)
    _require_same(given, fixed, path)

    name = job.algo if saved.kind else saved.algo
    own = {key: saved.config.get(key, default) for key, default in job.config.items()}
    config = own | given | fixed | {"algo": saved.settings}
    config |= {group: own[group] | given.get(group, {}) for group in ("train", "wandb")}
    if "env" in job.given:
        env = saved.fill_in(job.config["env"])
        return replace(job, config=config | {"env": env}, algo=name)
    if "env_name" not in saved.config:
        raise ValueError(f"{path} was written from Python, so it names no scenario: add env=...")
    config["env"] = scenarios.override(scenarios.with_defaults(own["env"]), given.get("env", {}))
    return replace(job, config=config, algo=name, env=saved.config["env_name"])


def _require_same(given: Mapping[str, Any], held: Mapping[str, Any], path: str) -> None:
    for key, value in held.items():
        if given.get(key, value) != value:
            raise checks.refuse(key, given[key], f"{value}, as in {path}, or left out")


main = launch.Command("train", ABOUT, prepare, compare.after_sweep, checkpoint.TRAINABLE)
