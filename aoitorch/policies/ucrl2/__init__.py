"""The learners of Jaiswal and Chattopadhyay (arXiv:2504.04916), in the paper's order.

Numbers in brackets are its equations.

    sw_ucrl2   Algorithm 1 (one source) and Algorithm 4 (several), line by line
    counts     what they count over the sliding window, (5) to (7) and (22) to (25)
    optimism   their confidence regions, (8), (9), (26) and (27), and the call of Algorithm 2
    pairs      the sets S and A, and `structure`, the successors that each pair can have
    indices    the Whittle indices of Algorithm 4
    borl       Algorithm 3, (10) to (13)
    policy     `UCRL2`, which puts these together as each of the seven learners
    format1    opens a state that an earlier version saved

Algorithm 2, extended value iteration, is `aoitorch.solvers.evi`.
"""
