"""Logging to wandb, which may be slow, down or unwilling, and must never cost a result."""

import logging
import netrc
import os
import shlex
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from aoitorch.cli.launch import Job
from aoitorch.report import console
from aoitorch.report.summary import Evaluation
from aoitorch.support import checks

MODES = ("online", "offline", "disabled")
STOP_SECONDS = 3  # to wait for wandb after Ctrl-C


@dataclass(frozen=True)
class Tracking:
    """The keys of `wandb`."""

    mode: str
    project: str | None
    entity: str | None
    group: str | None
    tags: Sequence[str]
    timeout: float

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Tracking":
        with checks.under("wandb"):
            tracking = checks.build(cls, settings)
            checks.choice("mode", tracking.mode, ("auto", *MODES))
            checks.positive("timeout", tracking.timeout)
            tags = tracking.tags
            if not isinstance(tags, list) or not all(0 < len(str(tag)) <= 64 for tag in tags):
                raise checks.refuse("tags", tags, "a list such as [a,b], of 1 to 64 letters each")
            if set(str(tracking.project)) & set("/\\#?%:"):
                raise checks.refuse("project", tracking.project, r"a name without / \ # ? % :")
        return tracking

    def resolved_mode(self) -> str:
        """One of MODES. Online needs a key, or wandb would stop to ask for one."""
        mode = os.environ.get("WANDB_MODE", "auto") if self.mode == "auto" else self.mode
        if mode in ("offline", "dryrun", "disabled"):
            return mode.replace("dryrun", "offline")
        if _logged_in():
            return "online"
        if mode != "auto":
            console.note("warning: wandb has no key (run `wandb login`), so it logs offline")
        return "offline"


class Tracker:
    """A wandb run, or nothing if wandb is disabled or has failed."""

    def __init__(self, run: Any) -> None:
        self._run = run

    def log(self, row: Mapping[str, float]) -> None:
        """Add a point to the charts."""
        self._try(lambda: self._run.log(dict(row)))

    def summarise(self, values: Mapping[str, Any]) -> None:
        """Set the run's final figures."""
        self._try(lambda: self._run.summary.update(dict(values)))

    def _try(self, action: Callable[[], object]) -> None:
        try:
            if self._run is not None:
                action()
        except Exception as error:
            self._run = None
            _warn("stopped logging", error)


@contextmanager
def track(
    tracking: Tracking, job: Job, kind: str, name: str, config: Mapping[str, Any]
) -> Iterator[Tracker]:
    """One wandb run around a job's work, with `slot` as its x-axis. An error marks it failed."""
    mode, run = tracking.resolved_mode(), None
    options = {"dir": job.folder, "job_type": kind, "name": name, "config": dict(config)}
    for attempt in {"online": ["online", "offline"], "offline": ["offline"]}.get(mode, []):
        try:
            run = _start(tracking, attempt, job.sweep, options)
            break
        except Exception as error:
            _warn(f"could not start {attempt}", error)
    code, patience = 1, tracking.timeout + 5
    try:
        yield Tracker(run)
        code = 0
    except KeyboardInterrupt:
        patience = STOP_SECONDS
        raise
    finally:
        if run is not None:
            _finish(run, code, patience)


def log(evaluation: Evaluation, tracker: Tracker) -> None:
    result, reference = evaluation.result, evaluation.reference
    series = {"slot": result.slots, "cumulative_aoi": result.curve.mean[result.slots - 1]}
    series |= result.history
    for row in zip(*(values.tolist() for values in series.values()), strict=True):
        tracker.log(dict(zip(series, row, strict=True)))
    final: dict[str, object] = {
        "cumulative_aoi_stderr": result.stderr,
        "average_aoi": result.mean / evaluation.scenario.T,
        "dynamic_regret": evaluation.dynamic_regret,
        "told": result.told,
    }
    if reference:
        final["reference/kind"] = reference.kind
        final["reference/cumulative_aoi"] = reference.cumulative_aoi
        final["reference/ratio"] = reference.ratio(result.mean)
    tracker.summarise({key: value for key, value in final.items() if value is not None})


def _start(tracking: Tracking, mode: str, sweep: str | None, options: Mapping[str, Any]) -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    # Its service would keep a log in the home folder, and complain if that is read-only.
    os.environ.setdefault("WANDB_CACHE_DIR", str(options["dir"] / "wandb" / "cache"))
    import wandb

    logging.getLogger("wandb").propagate = False
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=tracking.timeout,
        finish_timeout=tracking.timeout,
        finish_timeout_raises=True,
        x_disable_stats=True,
        x_disable_meta=True,
        x_save_requirements=False,
    )
    group = tracking.group or sweep
    run = wandb.init(
        mode="online" if mode == "online" else "offline",
        project=str(tracking.project or os.environ.get("WANDB_PROJECT", "aoitorch")),
        entity=tracking.entity and str(tracking.entity),
        group=group and str(group),
        tags=[str(tag) for tag in tracking.tags] or None,
        reinit="create_new",
        settings=settings,
        **options,
    )
    run.define_metric("slot")
    run.define_metric("*", step_metric="slot")
    return run


def _finish(run: Any, code: int, patience: float) -> None:
    sync = f"wandb sync {shlex.quote(console.short(Path(run.dir).parent))}"
    offline, url = run.offline, None if run.offline else run.url
    problems: list[Exception] = [TimeoutError("the server did not answer in time")]

    def finish() -> None:
        try:
            run.finish(exit_code=code)
            problems.clear()
        except Exception as error:
            problems[0] = error
            with suppress(Exception):  # its service may have died, and would fail again at exit
                sys.modules["wandb"].teardown(code)

    thread = threading.Thread(target=finish, daemon=True)
    thread.start()
    thread.join(patience)
    if problems:
        _warn("could not finish", problems[0])
    if code == 0:
        print(f"  wandb           {f'offline; to upload: {sync}' if offline or problems else url}")


def _warn(what: str, error: Exception) -> None:
    reason = next(iter(str(error).splitlines()), type(error).__name__)
    console.note(f"warning: wandb {what} ({reason}); the results on disk are not affected")


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for name in filter(None, (os.environ.get("NETRC"), "~/.netrc", "~/_netrc")):
        with suppress(OSError, RuntimeError, ValueError, netrc.NetrcParseError):
            return host in netrc.netrc(Path(name).expanduser()).hosts
    return False
