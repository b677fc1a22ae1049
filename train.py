"""Train dqn or q_wits3: `python train.py algo=dqn env.N=3`."""

import sys

from aoitorch.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
