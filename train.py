"""Train dqn or q_wits3: `python train.py algo=dqn env.N=3`."""

import sys

from aoitorch.experiment.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
