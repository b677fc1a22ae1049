"""A user's policy may use any ordinary name for its own things."""

import functools

import pytest

from aoitorch import Policy, Scheduler, choose, evaluate, make_scenario

NAMES = ["memory", "shared_memory", "check", "check_rates", "metrics", "skip", "inherit"]
NAMES += ["observe", "update_unanswered", "inference", "forgetful"]
SCENARIO = {"N": 2, "T": 20}


class Oldest(Policy):
    def probe(self, energy, age):
        return choose(self.system, energy, age, wait=self.uncapped(age))

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel)


def in_reset(name):
    class Own(Oldest):
        def __init__(self):
            setattr(self, name, [])

        def reset(self, context):
            setattr(self, name, [])

    return Own()


def as_a_setting(name):
    return type("Own", (Oldest,), {name: 100})()


def as_a_property(name):
    return type("Own", (Oldest,), {name: property(lambda self: self.not_there_yet)})()


def as_a_helper(name):
    return type("Own", (Oldest,), {name: lambda self, a, b, c: 1 / 0})()


@pytest.mark.parametrize("make", [in_reset, as_a_setting, as_a_property, as_a_helper])
@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_free(name, make):
    scenario = make_scenario(**SCENARIO)
    assert evaluate(make(name), scenario).mean == evaluate("greedy", scenario).mean
    live = Scheduler(make(name), N=2, p=[1], B=3, K_max=9)
    assert live.probe([1, 1]) == [0]
    assert live.sample({0: None}) == []
    live.update(delivered=[])
    live.skip(2)
    live.add_source()
    assert live.waited == [4, 4, 1]


def test_observe_is_called_whatever_its_argument_is_called():
    class Watching(Oldest):
        def __init__(self):
            self.memory = []

        def observe(self, s):
            self.memory.append(s.age)

    policy = Watching()
    path = evaluate(policy, make_scenario(**SCENARIO), record=True).trajectory
    assert [ages.tolist() for ages in policy.memory] == path.age.tolist()
    live = Scheduler(Watching(), N=2, p=[1], B=3, K_max=9)
    live.probe()
    assert [ages.tolist() for ages in live.policy.memory] == [[[1, 1]]]


def test_a_method_may_be_any_callable():
    seen = []

    class Assigned(Oldest):
        def __init__(self):
            self.observe = lambda state: seen.append("lambda")

    class Partial(Oldest):
        observe = functools.partialmethod(lambda self, tag, state: seen.append(tag), "partial")

    class OfTheClass(Oldest):
        observe = classmethod(lambda cls, state: seen.append("class"))

    for kind in (Assigned, Partial, OfTheClass):
        evaluate(kind(), make_scenario(T=1))
    assert seen == ["lambda", "partial", "class"]
