"""Q-WITS3's indices against the exact ones: writes docs/figures/q_wits3_indices.png."""

from pathlib import Path

import torch
from matplotlib.figure import Figure

from aoitorch import Training, make_scenario
from aoitorch.solvers import whittle_index

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "q_wits3_indices.png"
B, K_MAX, AGENTS = 2, 5, 10
SLOTS = torch.logspace(2, 5, 31).round().long().tolist()


def learn(scenario):
    """The indices after each of SLOTS, [points, agents, N, B + 1, K_max]."""
    training = Training("q_wits3", scenario, AGENTS)
    return torch.stack([training.run(slots).policy["index"] for slots in SLOTS])


def draw(learned, exact, error):
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    *panels, last = figure.subplots(1, B + 1)
    for energy, axes in enumerate(panels, start=1):
        for age in range(K_MAX):
            paths, color = learned[:, :, 0, energy, age], f"C{age}"
            axes.plot(SLOTS, paths.mean(1), color=color, label=f"K = {age + 1}")
            axes.fill_between(SLOTS, paths.amin(1), paths.amax(1), color=color, alpha=0.15, lw=0)
            axes.axhline(exact[0, energy, age], color=color, linestyle="--", linewidth=1)
        axes.set(xscale="log", xlabel="slots", ylabel="index", title=f"Source 0, E = {energy}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside left center", reverse=True)
    last.loglog(SLOTS, error, color="black")
    last.set(xlabel="slots", ylabel="mean absolute error", title="Both sources, all E > 0 and K")
    figure.savefig(FIGURE, dpi=110)


def main():
    torch.set_num_threads(1)
    rates = {"harvest": {"rate": [0.3, 0.6]}, "channel": {"q": "uniform"}}
    scenario = make_scenario(N=2, B=B, K_max=K_MAX, **rates)
    exact = whittle_index(*scenario.mean_rates, scenario.system.p, B, K_MAX).index
    learned = learn(scenario)
    errors = (learned - exact)[..., 1:, :].abs().flatten(1)
    print(f"mean index {exact[:, 1:].mean():.2f}")
    for slots, error in list(zip(SLOTS, errors, strict=True))[::10]:
        print(f"{slots:>7,} slots: mean error {error.mean():.3f}, largest {error.max():.2f}")
    draw(learned, exact, errors.mean(1))


if __name__ == "__main__":
    main()
