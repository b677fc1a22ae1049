"""The built-in model and the published algorithms as numba loops over one run, for a CPU.

The torch code is the reference. These loops take their settings from the same policy objects and
draw the same random numbers, and tests hold them to torch path by path.

    slot        the model: one slot's draws, probes and outcome
    tally       what is recorded of each slot
    baselines   greedy, periodic, random, max_weight and wits3
    ucrl2       Algorithms 1, 3 and 4 of the paper, with their counts in `window`
    optimism    their confidence regions, and `evi`, which is Algorithm 2
    whittle     the index of one state, and `indices`, which solves as few of those as it can
    players     what each loop takes from its policy
    rollout     spreads the runs over threads, and fills the `Result`
"""
