"""Tensor forms that torch vectorises on the CPU, for batches of thousands of runs."""

from torch import Tensor

from aoitorch.model.system import System


def zeros(system: System, runs: int) -> Tensor:
    """[runs, N] of the narrowest integers, with the longer axis adjacent in memory."""
    table = system.B.new_zeros(runs, system.N, dtype=system.narrowest)
    return table.T.contiguous().T if runs > system.N else table


def at_least(values: Tensor, limit: Tensor | int) -> Tensor:
    """`values >= limit`. The operator itself takes one element at a time, however narrow."""
    return values.clone().ge_(limit).bool()
