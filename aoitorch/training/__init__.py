"""Training agents ahead of time, and keeping them on disk."""

from aoitorch.training.loop import Progress, Training

__all__ = ["Progress", "Training"]
