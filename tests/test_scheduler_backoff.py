"""A node that stops answering, or loses every packet, must not silence the others."""

import random
import runpy

import pytest
import torch
from pytest import approx

from aoitorch import Policy, Scheduler

from commands import ROOT
from gateway_script import OWN, slow

NETWORK = {"N": 3, "p": [1], "B": 20, "K_max": 48}


class Stubborn(Policy):
    """It probes by a timer of its own, and pays no heed to energy."""

    saved = ("timer",)

    def reset(self, context):
        self.timer = torch.zeros(1, context.system.N)

    def probe(self, energy, age):
        return self.system.sources[None] == self.timer.argmax()

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel)

    def update(self, outcome):
        self.timer = (self.timer + 1) * ~outcome.delivered


class Faithful(Stubborn):
    """It sends only from the node that it chose itself."""

    def sample(self, energy, age, channel):
        return self.probe(energy, age) & self.can_send(energy, channel)


def serve(scheduler, slots, silent, rate=0.5, readings=None):
    """The probes and the deliveries [slots, N], where `silent(slot, node)` gives no answer."""
    luck, nodes = random.Random(scheduler.slot), range(scheduler.system.N)
    probes, deliveries = torch.zeros(2, slots, len(nodes))
    for slot in range(slots):
        probed = scheduler.probe(readings)
        sent = scheduler.sample({node: None for node in probed if silent(slot, node)})
        scheduler.update(delivered=sent, harvested=[i for i in nodes if luck.random() < rate])
        probes[slot, probed], deliveries[slot, sent] = 1, 1
    return probes, deliveries


@pytest.mark.parametrize(
    "algo",
    [
        *("greedy", "periodic", Stubborn(), Faithful()),
        *map(slow, ("max_weight", "energy_neutral", "wit_borl", "thompson", "forecast")),
        *map(slow, ("random", "q_wits3", OWN)),
    ],
)
def test_a_silent_node_takes_few_probes_and_is_served_when_it_returns(algo):
    scheduler = Scheduler(algo, **NETWORK, T=900)
    probes, deliveries = serve(scheduler, 800, lambda slot, i: i == 0 and 100 <= slot < 700)
    assert probes[200:700, 0].sum() <= 0.05 * probes[200:700].sum()
    assert deliveries[200:700, 1:].sum(0).min() > 100
    assert deliveries[700:760, 0].any()


def test_its_share_is_small_even_where_probes_are_rare_and_its_old_reading_is_repeated():
    scheduler = Scheduler("greedy", **NETWORK)
    probes, _ = serve(scheduler, 800, lambda _, i: i == 0, rate=0.12, readings={0: 20})
    assert 0 < probes[200:, 0].sum() <= 0.05 * probes[200:].sum()


def test_the_others_are_found_again_after_an_outage_that_one_node_does_not_survive():
    scheduler = Scheduler("greedy", **NETWORK)
    _, deliveries = serve(scheduler, 300, lambda slot, i: i == 0 or slot < 200)
    assert deliveries[200:250, 1:].any(0).all()


def test_a_rest_is_saved_and_a_packet_ends_it(tmp_path):
    scheduler = Scheduler("greedy", **NETWORK)
    probes, _ = serve(scheduler, 50, lambda _, i: i == 0, readings=[9, 9, 9])
    # No rest after the first unanswered probe, and then rests of 2, 4, 8 and 16 probes.
    assert probes[:, 0].nonzero()[:, 0].tolist() == [0, 1, 4, 9, 18, 35]
    scheduler.save(tmp_path / "state.pt")
    resting, heard = (Scheduler.load(tmp_path / "state.pt") for _ in range(2))
    heard.receive(0, delay=30)
    assert resting.probe() != [0] == heard.probe()


@pytest.mark.parametrize("lost", [0.3, 0.6])
@pytest.mark.slow
def test_lossy_but_living_nodes_keep_their_probes(lost):
    luck, scheduler = random.Random(1), Scheduler("greedy", **NETWORK)
    _, deliveries = serve(scheduler, 1000, lambda *_: luck.random() < lost, readings=[20] * 3)
    assert deliveries[200:].sum() == approx(800 * (1 - lost), rel=0.1)
    assert max(each.nonzero()[:, 0].diff().max() for each in deliveries[200:].T) < 40
    probes, _ = serve(scheduler, 600, lambda _, i: i == 0 or luck.random() < lost)
    assert probes[100:, 0].sum() <= 0.05 * probes[100:].sum()


def test_readings_by_number_and_in_no_order():
    scheduler = Scheduler("greedy", **NETWORK)
    with pytest.raises(ValueError, match="a list of 3"):
        scheduler.probe({3, 4, 5})
    assert scheduler.probe({1.0: 3}) == [1]


def test_a_node_that_its_policy_gave_up_on_is_retried():
    class Unforgiving(Stubborn):
        def update_unanswered(self, outcome, silent):
            self.misses = getattr(self, "misses", 0) + 1
            self.update(outcome)
            self.timer[silent] = -1e9 if self.misses > 1 else self.timer[silent]

    scheduler, heard = Scheduler(Unforgiving(), **NETWORK), []
    for slot in range(400):
        sent = scheduler.sample(
            {i: None if i == 0 and slot < 300 else 0 for i in scheduler.probe()}
        )
        scheduler.update(delivered=sent, harvested=[0, 1, 2])
        heard += [slot] * (0 in sent)
    assert 300 <= heard[0] <= 300 + 2 * 33


def test_an_outage_does_not_count_as_a_nodes_usual_misses():
    scheduler = Scheduler("greedy", **NETWORK)
    serve(scheduler, 600, lambda slot, i: i == 0 and slot >= 60, readings=[9] * 3)
    while scheduler.waited[0] > 1:
        serve(scheduler, 1, lambda *_: False, readings=[9] * 3)
    probes, _ = serve(scheduler, 12, lambda _, i: i == 0, readings=[9] * 3)
    # With the outage's 20 misses among its last 16 answers, it would take all 10 from its turn on.
    assert probes[:, 0].sum() <= 7


@pytest.mark.parametrize("answers", [False, True])
def test_rests_stop_growing_at_32_probes(answers):
    scheduler = Scheduler("greedy", **NETWORK)
    if answers:
        probes, _ = lose(scheduler, 450, lambda _, i: i > 0)
    else:
        probes, _ = serve(scheduler, 450, lambda _, i: i == 0, readings=[9] * 3)
    assert probes[:, 0].nonzero()[:, 0].diff()[-3:].tolist() == [33] * 3


def lose(scheduler, slots, factor):
    """The probes and deliveries [slots, N], where a packet arrives with `factor(slot, node)` p."""
    luck, nodes, p = random.Random(2), range(scheduler.system.N), scheduler.system.p.tolist()
    probes, deliveries = torch.zeros(2, slots, len(nodes))
    for slot in range(slots):
        states = {i: luck.randrange(len(p)) for i in scheduler.probe()}
        sent = scheduler.sample(states)
        arrived = [i for i in sent if luck.random() < factor(slot, i) * p[states[i]]]
        scheduler.update(delivered=arrived, harvested=list(nodes))
        probes[slot, list(states)], deliveries[slot, arrived] = 1, 1
    return probes, deliveries


@pytest.mark.parametrize("p", [[1], [0.9, 0.3]])
@pytest.mark.parametrize(
    "algo", ["greedy", *map(slow, ("periodic", "max_weight", "wit_borl", "thompson", "forecast"))]
)
def test_a_node_that_loses_every_packet_takes_few_probes_and_is_served_when_it_returns(algo, p):
    scheduler = Scheduler(algo, **NETWORK | {"p": p}, T=900)
    probes, deliveries = lose(scheduler, 900, lambda slot, i: i > 0 or not 100 <= slot < 700)
    assert probes[200:700, 0].sum() <= 0.05 * probes[200:700].sum()
    assert deliveries[200:700, 1:].sum(0).min() > 80
    assert deliveries[700:, 0].sum() > 10


@pytest.mark.parametrize(("p", "factor"), [([1], 0.3), ([0.9, 0.05, 0.05], 1)])
def test_a_merely_lossy_link_keeps_its_turn(p, factor):
    scheduler = Scheduler("greedy", **NETWORK | {"p": p})
    _, deliveries = lose(scheduler, 600, lambda _, i: 1 if i else factor)
    assert deliveries.sum(0).max() - deliveries.sum(0).min() <= 2  # greedy serves them in turn


@pytest.mark.parametrize("others", [0.05, 0.1, 1])
def test_a_new_link_that_is_weak_but_alive_is_not_rested(others):
    scheduler = Scheduler("greedy", **NETWORK | {"N": 4})
    _, deliveries = lose(scheduler, 600, lambda _, i: others if i else min(others, 0.1))
    turns = deliveries.nonzero()[:, 1].tolist()
    assert turns == [turn % 4 for turn in range(len(turns))]  # as with no back-off


def test_a_link_that_never_worked_takes_few_probes():
    probes, _ = lose(Scheduler("greedy", **NETWORK), 700, lambda _, i: i > 0)
    assert probes[200:, 0].sum() <= 0.05 * probes[200:].sum()


def test_a_node_whose_readings_are_lost_is_taken_to_harvest_like_the_others():
    scheduler, readings, counted = Scheduler("greedy", **NETWORK, drain=0.5, A_max=None), {}, []
    for slot in range(300):
        scheduler.probe(readings if slot else [10] * 3)
        arrived = [i for i in scheduler.sample() if i > 0 or slot < 150]
        scheduler.update(delivered=arrived)
        readings = {i: 20 if i else 4 for i in arrived}  # node 0 is short of light until then
        counted.append(scheduler.energy[0])
    assert max(counted[100:150]) < 10
    assert counted[-1] >= 19


def test_without_acknowledgements_no_packet_counts_as_lost():
    probes, _ = lose(Scheduler("greedy", **NETWORK, acks=False), 151, lambda _, i: i > 0)
    assert probes.sum(0).tolist() == [50] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "most"), [({}, 7.8), ({"outages": 0}, 4.45), ({"seed": 6, "first_day": 30}, 8.7)]
)
def test_forecast_keeps_up_with_greedy_where_links_fail_for_hours(case, most):
    mean_wait = runpy.run_path(ROOT / "benchmarks/forecast_outages.py")["mean_wait"]
    greedy = mean_wait("greedy", **case)
    assert greedy < most
    assert mean_wait("forecast", **case) < 1.03 * greedy
