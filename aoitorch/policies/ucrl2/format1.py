"""Opening a learner's state of format 1, which packed all of its counts into one table.

That table had the pairs, a spare cell, each state's deliveries, and then a cell for each arrival
and channel state, with "not probed" first. Its ring held three cells for each slot, and an empty
place in it the cell past the table's end.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.policies.ucrl2.counts import Slots
from aoitorch.policies.ucrl2.sw_ucrl2 import SlidingWindowUCRL2


def upgrade(old: Mapping[str, Any], learner: SlidingWindowUCRL2) -> dict[str, Any]:
    """The state of a `UCRL2` in today's format. `learner` is a fresh one with its settings."""
    episodes, windows, planner = old["_episodes"], old["_windows"], old["_optimistic"]["_planner"]
    window, m = episodes["_window"], learner.system.m
    pairs, cells = learner.f.shape[2], episodes["_frozen"].shape[2]
    first_rate = cells - 2 * (m + 1)

    def counts(table: Tensor) -> dict[str, Tensor]:
        delivered, rates = table[..., pairs + 1 : first_rate], table[..., first_rate:cells]
        rates, A = rates.unflatten(2, (2, m + 1)), pairs // delivered.shape[2]
        return {
            "visits": table[..., :pairs].long(),
            "deliveries": pad(delivered[..., None], (A - 1, 0)).flatten(2).long(),
            "arrivals": rates[:, :, 1].sum(2, keepdim=True),
            "sightings": rates[..., 1:].sum(2),
        }

    pair, delivery, rate = window["_ring"].unbind(3)
    played, seen, arrival = (
        pair < cells,
        (rate - first_rate) % (m + 1),
        (rate - first_rate) // (m + 1),
    )
    ring = Slots(pair, (seen - 1).relu(), played, seen > 0, delivery > pairs, arrival)
    fresh = learner.state_dict()
    upgraded = {
        "W": windows.get("length", fresh["W"]),
        "window": {
            "counts": counts(window["_table"]),
            "slots": window["slots"],
            "_ring": torch.stack(ring, dim=3) * played[..., None],
        },
        "counts": counts(episodes["_frozen"]),
        "f": episodes["_within"].long(),
        **{
            new: episodes[name] for new, name in (("n", "seen"), ("tau", "start"), ("rho", "count"))
        },
        "optimism": fresh["optimism"],
    }
    if planner:
        upgraded["optimism"] = {"_due": planner["_due"], "_future_saving": planner["_saving"]}
    borl = None
    if windows:
        borl = {
            "bandit": windows["bandit"],
            "arm": windows["_arm"],
            "cost": windows["_cost"].double(),
        }
    rest = {key: old[key] for key in old if key not in ("_episodes", "_windows", "_optimistic")}
    return {"learner": upgraded, "borl": borl, **rest}
