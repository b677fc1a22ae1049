"""Counting what a slot asks of torch. On a GPU each operation is a launch, and each read a wait."""

from collections import Counter

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from aoitorch import evaluate

READS = {"item", "is_nonzero", "_local_scalar_dense", "nonzero", "equal", "allclose", "bincount"}
READS |= {"_unique2", "unique_dim", "masked_select", "nonzero_numpy"}


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.launches, self.reads = Counter(), Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result, name = function(*args, **(kwargs or {})), function.overloadpacket.__name__
        indices = args[1] if name in ("index", "index_put_") else ()
        if name in READS or any(getattr(index, "dtype", None) == torch.bool for index in indices):
            self.reads[name] += 1
        given, made = (
            {x.untyped_storage().data_ptr() for x in tree_leaves(part) if torch.is_tensor(x)}
            for part in (args, result)
        )
        if function._schema.is_mutable or not made <= given:  # a view makes no new memory
            self.launches[name] += 1
        return result


class Lists(TorchFunctionMode):
    """`tolist` reads too, though it is no operation on the CPU."""

    def __init__(self, reads):
        super().__init__()
        self.reads = reads

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.reads["tolist"] += function is torch.Tensor.tolist
        return function(*args, **(kwargs or {}))


def totals(policy, scenario):
    """The launches and the reads of a whole evaluation."""
    with Operations() as counted, Lists(counted.reads):
        evaluate(policy, scenario, engine="torch")
    return counted.launches.total(), counted.reads.total()
