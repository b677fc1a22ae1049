"""Train ppo, dqn, q_wits3 or your own: `python train.py algo=ppo env.N=3 runs=3`."""

import sys

from aoitorch.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
