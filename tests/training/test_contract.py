"""What a user's `Trainable` learns reaches the right agent, or is refused by its name."""

import random
from collections import Counter, deque
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from aoitorch import Trainable, Training, choose, evaluate, load_policy, make_scenario
from aoitorch.support.state import Stateful


class Holder(Trainable):
    """Holds `make(run_ids)` as `value`, and replaces it with `change(self)` in every slot."""

    def build(self, context):
        self.ids = context.run_ids
        self.value = type(self).make(self.ids)

    def probe(self, energy, age):
        return choose(self.system, energy, age)

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel)

    def learn(self, outcome):
        self.value = self.change()

    def change(self):
        return self.value


class Inner(Stateful):
    saved = ("kept",)

    def __init__(self, ids):
        self.kept, self.count = ids.clone(), ids.clone()


def holding(make, change=Holder.change, saved=False, **methods):
    methods |= {"make": make, "change": change, "saved": ("steps", "value")[: 1 + saved]}
    return type("Mine", (Holder,), methods)()


def train(policy, slots=20, runs=2, path=None):
    return Training(policy, make_scenario(N=2, T=30, K_max=3), runs=runs).run(slots, path)


def zeros(ids):
    return torch.zeros(len(ids))


def in_place(act):
    def learn(self, outcome):
        act(self.value, outcome.age[:, 0] + self.steps)

    return {"learn": learn}


def count_up(owner, seen):
    owner.count = owner.count + seen


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (lambda ids: ids.numpy(), lambda x: x),
        (lambda ids: (ids, ids, ids), lambda x: x[2]),
        (lambda ids: {"a": [0.5, (ids.numpy(),)]}, lambda x: x["a"][1][0]),
        (lambda ids: Counter(a=ids), lambda x: x["a"] + x["absent"]),
    ],
    ids=["array", "tuple", "nested", "counter"],
)
def test_each_run_gets_its_own_agents_row(wrap, unwrap, tmp_path):
    train(mine := holding(wrap, saved=True), runs=3, path=tmp_path / "a.pt")
    evaluate(
        agents := load_policy(tmp_path / "a.pt", algo=mine),
        make_scenario(N=2, T=1, K_max=3),
        4,
        first_run=1,
    )
    assert unwrap(agents.value).tolist() == [1, 2, 0, 1]


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda ids: ids.tolist(), Holder.change),
        (lambda ids: {"a": tuple(ids)}, Holder.change),
        (lambda ids: dict.fromkeys(ids.tolist(), 0.0), Holder.change),
        (lambda ids: [[] for _ in ids], Holder.change),
        (lambda ids: [torch.zeros(2) for _ in ids], Holder.change),
        (lambda ids: np.zeros((2, len(ids))), Holder.change),
        (lambda ids: None, lambda self: self.ids.tolist() if self.steps > 17 else None),
    ],
    ids=["list", "tuple", "dict", "lists", "tensors", "columns", "late"],
)
def test_saved_state_without_rows_is_refused(make, change, runs):
    with pytest.raises(ValueError, match=r"the saved (Mine\.)?value .* a row for each"):
        train(holding(make, change, saved=True), runs=runs)


def test_an_array_that_fits_by_chance_is_refused_without_a_foreign_count():
    with pytest.raises(ValueError, match=r"^the saved Mine\.value would go to the wrong agent\D*$"):
        train(holding(lambda ids: np.zeros(2), saved=True), runs=2)


def reader(self, energy, age, channel):
    return self.can_send(energy, channel) & (self.value > 15)


def counter(self, energy, age, channel):
    return self.can_send(energy, channel) & (len(self.value) > 15)


def frozen_reader(self, energy, age, channel):
    return self.can_send(energy, channel) & (self.learning or self.value > 15)


LOST = {
    "tensor": holding(zeros, lambda self: self.value + 1),
    "number": holding(lambda ids: 0, lambda self: self.value + 1, sample=reader),
    "in_place": holding(zeros, **in_place(torch.Tensor.add_)),
    "array": holding(
        lambda ids: np.zeros(len(ids)), **in_place(lambda x, y: x.__iadd__(y.numpy()))
    ),
    "list": holding(lambda ids: [], **in_place(list.append)),
    "deque": holding(lambda ids: deque(maxlen=500), **in_place(deque.append)),
    "window": holding(lambda ids: deque(maxlen=50), sample=counter, **in_place(deque.append)),
    "object": holding(lambda ids: SimpleNamespace(count=0), **in_place(count_up)),
    "stateful": holding(Inner, **in_place(count_up)),
    "made_late": holding(
        zeros,
        learn=lambda self, _: setattr(self, "value2", self.value2 + 1 if self.steps > 1 else 0),
    ),
    "last_slot": holding(lambda ids: 0, lambda self: self.steps, sample=reader),
    "now_and_then": holding(zeros, lambda self: self.value + (self.steps % 15 == 0)),
    "read_when_frozen": holding(lambda ids: 0, lambda self: self.steps, sample=frozen_reader),
}


@pytest.mark.parametrize("kind", LOST)
def test_what_is_learned_but_not_saved_is_refused_early(kind, tmp_path):
    training = Training(LOST[kind], make_scenario(N=2, T=30), runs=2)
    with pytest.raises(ValueError, match=r"Mine\.value2? is missing from `saved`"):
        training.run(10_000, tmp_path / "a.pt")
    assert training.slots == 16 and not (tmp_path / "a.pt").exists()


def test_what_changes_only_late_is_refused_before_it_is_written(tmp_path):
    with pytest.raises(ValueError, match=r"Mine\.value is missing"):
        train(holding(zeros, lambda self: self.value + (self.steps == 40)), 41, path=tmp_path / "a")
    assert not (tmp_path / "a").exists()


def test_a_short_training_is_checked():
    with pytest.raises(ValueError, match=r"Mine\.value is missing"):
        train(LOST["tensor"], 1)


def test_only_the_counter_that_the_saved_state_depends_on_is_named():
    def learn(self, outcome):
        self.log, self.count = [*getattr(self, "log", []), 0.5], getattr(self, "count", 0) + 1
        self.value += self.count % 10 == 0

    with pytest.raises(ValueError, match=r"^Mine\.count is missing"):
        train(holding(zeros, saved=True, learn=learn))


def test_an_agents_own_error_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        train(holding(zeros, lambda self: self.value + 1 / (20 - self.steps)))


def module(ids):
    owner = torch.nn.Module()
    owner.count = ids.clone()
    return owner


@pytest.mark.parametrize("make", [Inner, module])
def test_a_saved_part_must_save_its_own_state(make):
    with pytest.raises(ValueError, match=r"Mine\.value\.count is missing"):
        train(holding(make, saved=True, **in_place(count_up)))


def refill(self, energy, age, channel):
    self.value.copy_(age[:, 0])
    return self.can_send(energy, channel) & (self.value[:, None] > 1)


@pytest.mark.parametrize(
    "policy",
    [
        holding(zeros),
        holding(zeros, lambda self: self.ids + self.steps),
        holding(zeros, learn=lambda self, _: self.steps % 7 or setattr(self, "loss", self.steps)),
        holding(zeros, sample=refill),
        holding(lambda ids: None, learn=lambda self, _: self.value or setattr(self, "value", 3)),
        holding(lambda ids: [], lambda self: [*self.value, 0.5, self.ids], saved=True),
        holding(zeros, lambda self: self.ids + self.steps if self.steps % 50 == 1 else self.value),
        holding(zeros, lambda self: torch.rand(2, requires_grad=True) * 2),
    ],
    ids=["constant", "scratch", "rare", "buffer", "lazy", "saved_log", "rare_tensor", "graph"],
)
def test_scratch_and_constants_are_allowed(policy):
    assert train(policy, 40).slots == 40


@pytest.mark.parametrize(
    "policy",
    [
        holding(lambda ids: [], lambda self: [*self.value, 0.5]),
        holding(lambda ids: [], lambda self: [*self.value, torch.rand(())]),
        holding(lambda ids: 0, lambda self: self.value + 1),
        holding(lambda ids: {}, lambda self: self.value | {self.steps % 40: 1}),
        holding(lambda ids: {}, lambda self: self.value | {self.steps % 40: self.ids}),
        holding(lambda ids: deque(maxlen=50), **in_place(deque.append)),
    ],
    ids=["log", "log_of_losses", "counter", "memo", "memo_of_tensors", "unread_window"],
)
def test_logs_counters_and_memos_are_allowed(policy):
    assert train(policy, 40).slots == 40


def test_the_checks_change_nothing_that_is_learned():
    policy = holding(zeros, lambda self: self.value + random.random() + np.random.rand(), True)
    random.seed(1)
    np.random.seed(1)
    python, numpy = random.Random(1), np.random.RandomState(1)
    expected = sum(python.random() + numpy.rand() for _ in range(40))
    assert train(policy, 40).policy["value"].tolist() == pytest.approx([expected] * 2)
