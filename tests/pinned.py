"""The cases whose results are pinned from a release, in `fixtures/results_fd9f405.json`."""

from aoitorch import make_policy, make_scenario

RUNS, SEED = 4, 3
UNEQUAL = {"B": [2, 4, 3], "K_max": [5, 4, 7], "weights": [2, 1, 3], "E_s": 2}
SCENARIOS = {
    "one": {"env": "paper", "T": 400},
    "three": {"env": "paper", "N": 3, "T": 300, "B": 3, "K_max": 6},
    "unequal": {"env": "drift", "N": 3, "T": 300, "p": [0.3, 0.9, 0.6], **UNEQUAL},
    "probes": {"env": "switch", "N": 5, "probes": 2, "T": 300},
    "uncontested": {"env": "drift", "N": 3, "probes": 3, "T": 200, **UNEQUAL},
}
ALGORITHMS = {
    algo: (algo, {})
    for algo in (
        *("sw_ucrl2", "ma_sw_ucrl2", "borl", "aec_sw_ucrl2", "aec_borl", "wit_sw_ucrl2"),
        *("wit_borl", "greedy", "random", "wits3", "optimal", "q_wits3", "forecast"),
    )
} | {
    "dqn": ("dqn", {"shared": False}),
    "live EVI": ("sw_ucrl2", {"window": 80, "confidence_scale": 0.02}),
    "live EVI, known costs": ("wit_borl", {"confidence_scale": 0.01, "costs": "known"}),
    "exact estimates": ("wit_sw_ucrl2", {"window": 30, "index_grid": 0}),
}
CASES = [(a, s) for a in ALGORITHMS for s in SCENARIOS if (a, s) != ("optimal", "probes")]


def scenario(name):
    return make_scenario(**SCENARIOS[name])


def policy(name):
    algo, settings = ALGORITHMS[name]
    return make_policy(algo, **settings)
