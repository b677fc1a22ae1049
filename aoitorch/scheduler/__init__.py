"""`Scheduler`: any algorithm, driven slot by slot from a user's own program."""

from aoitorch.scheduler.live import Scheduler

__all__ = ["Scheduler"]
