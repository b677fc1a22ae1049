"""The Whittle index of one state, at a cost that is linear in K_max where a table's is cubic."""

import torch
from torch import Tensor

from aoitorch.solvers import stationary
from aoitorch.solvers.arms import Arms, cutoff_chances, policy_bytes
from aoitorch.solvers.bellman import ActionValues
from aoitorch.solvers.whittle.table import index_tables

NEWTON_STEPS = 30


def index_of(arms: Arms, state: Tensor) -> Tensor:
    """The index [n] of one `state` [n] of each arm.

    This is policy iteration in which each step also moves the charge to where the state is
    indifferent under the current policy. The rare arm on which that cycles gets its whole table. An
    `ambiguous` state gets one of the charges at which it is indifferent, not always the least.
    """
    parts = arms.parts(policy_bytes(arms.system))
    return torch.cat([_newton(arms[part], state[part]) for part in parts])


def _newton(arms: Arms, state: Tensor) -> Tensor:
    index = torch.zeros_like(arms.inflow)
    live = arms.mdp.affords[state].nonzero()[:, 0]
    send, probe = stationary.eager(arms[live])
    for _ in range(NEWTON_STEPS):
        if len(live) == 0:
            return index
        some, sent, probed = arms[live], send, probe
        _, lines = stationary.policy_lines(some, sent, probed)
        index[live] = charge = _indifference(some, lines, state[live])
        saving, surplus = stationary.margins(some, lines, charge)
        send, probe = stationary.improve(sent, saving), stationary.improve(probed, surplus)
        changed = (((send != sent).any(1) & probe) | (probe != probed)).any(1)
        live, send, probe = live[changed], send[changed], probe[changed]
    if len(live):
        index[live] = index_tables(arms[live]).index.flatten(1).gather(1, state[live, None])[:, 0]
    return index


def _indifference(arms: Arms, lines: Tensor, state: Tensor) -> Tensor:
    """The charge [n] from which a probe does not pay in `state`, if h follows `lines`."""
    each = torch.arange(len(arms), device=state.device)
    successor, cost = (
        x.expand(len(arms), -1, -1)[each, :, state] for x in (arms.mdp.successor, arms.mdp.cost)
    )
    moves = arms.post_decision(lines).gather(2, successor.expand(2, -1, -1))  # [2, n, moves]
    moves[0] += cost
    options = ActionValues.of(moves.split(1, dim=2))
    sends, delivers = cutoff_chances(arms.channel, arms.success)
    saving = delivers * options.delivery_advantage - sends * options.packet_price
    constant, slope = saving if options.probe_price is None else saving - options.probe_price
    return torch.amax(constant.relu() / (1 - slope).clamp(min=stationary.TIE), dim=1)
