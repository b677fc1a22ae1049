import pytest
import torch

from aoitorch import evaluate, make_policy, make_scenario

import plain


def slots(scenario, **settings):
    """Every slot of two runs, as plain lists by field."""
    for outcome, _ in plain.history(make_policy("max_weight", **settings), scenario, runs=2):
        for run in range(2):
            yield {k: v[run].tolist() for k, v in vars(outcome).items() if k != "slot"}


@pytest.mark.parametrize(("settings", "V"), [({"V": 3}, 3), ({}, 2 * 6 / 8)])
def test_it_sends_when_v_p_k_reaches_the_empty_part_of_the_store(settings, V):
    p, decisions = [0.75, 0.25], set()
    for slot in slots(make_scenario("paper", T=300, B=6, K_max=8, p=p), **settings):
        (E,), (K,), (state,), (sent,) = (slot[k] for k in ("energy", "age", "channel", "sent"))
        assert sent == (E >= 1 and V * p[state] * K >= 6 - E)
        decisions.add((E >= 1, sent))
    assert {(True, True), (True, False)} <= decisions


@pytest.mark.parametrize("E_p", [0, 1])
def test_it_probes_the_greatest_weighted_gain_that_pays_for_the_probe(E_p):
    p, weights = [0.75, 0.25], [1, 2, 5]
    for slot in slots(make_scenario("paper", N=3, T=200, p=p, weights=weights, E_p=E_p), V=1):
        bids = []
        for i, (E, K) in enumerate(zip(slot["energy"], slot["age"], strict=True)):
            gain = sum(max(0, each * K - (7 - E)) for each in p) / 2 - E_p * (7 - E)
            if E_p < E and (gain > 0 or not E_p):
                bids.append((weights[i] * gain, K, -i))
        assert slot["probed"] == [bool(bids) and -max(bids)[2] == i for i in range(3)]


def test_it_follows_the_penalty_whatever_its_unit():
    def sent(**penalty):
        scenario = make_scenario("paper", T=300, penalty=penalty)
        return evaluate("max_weight", scenario, 3, record=True).trajectory

    plain_unit, large_unit = sent(deadline=4), sent(deadline=4, scale=1024)
    assert torch.equal(plain_unit.sent, large_unit.sent)
    saves_nothing = (plain_unit.age < 4) & (plain_unit.energy < 7)
    assert plain_unit.sent.any() and not (plain_unit.sent & saves_nothing).any()


@pytest.mark.parametrize("V", [0, -1, "big", [1, 2]])
def test_a_bad_v_is_refused(V):
    with pytest.raises(ValueError, match=r"algo\.V is"):
        make_policy("max_weight", V=V)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "optimum", "most"),
    [
        ("paper", 10766.6, 1.06),
        ("drift", 13700, 1.10),
        ("switch", 12527, 1.08),
        ("solar", 35403, 1.14),
    ],
)
def test_it_is_close_to_the_optimum(env, optimum, most):
    assert 1 < evaluate("max_weight", make_scenario(env), runs=200).mean / optimum < most
