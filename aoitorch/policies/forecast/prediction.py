"""The rates that the planner expects, as a user's own forecaster sees and returns them."""

from typing import NamedTuple

from torch import Tensor

from aoitorch.model.system import MAX_FLOW
from aoitorch.support import checks


class Prediction(NamedTuple):
    """The expected rates in some coming slots. Change one with `_replace`."""

    harvest: Tensor  #: [slots, runs, N], in units a slot, before any drain
    delivery: Tensor  #: [slots, runs, N], the factor on p
    channel: Tensor  #: [slots, runs, N, m], q


def checked(given: object, learned: Prediction) -> Prediction:
    """What a user's forecaster returned, in the shapes of `learned`."""
    if not isinstance(given, Prediction):
        raise checks.refuse(
            "predict's result", given, "a Prediction, as from learned._replace(...)"
        )
    tables = []
    for name, value, like in zip(Prediction._fields, given, learned, strict=True):
        table = checks.tensor(f"the predicted {name}", value, like.device)
        fits = all(n in (1, size) for n, size in zip(table.shape, like.shape, strict=False))
        if table.ndim not in (0, like.ndim) or not fits:
            allowed = f"{list(like.shape)}, in which any length may be 1"
            raise checks.refuse(f"the predicted {name}'s shape", list(table.shape), allowed)
        most = MAX_FLOW if name == "harvest" else 1
        tables.append(checks.within(f"the predicted {name}", table, 0, most).expand_as(like))
    harvest, delivery, channel = tables
    return Prediction(harvest, delivery, checks.distribution("the predicted channel", channel))
