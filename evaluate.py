"""Run one algorithm on one scenario: `python evaluate.py algo=wit_borl env.N=3`."""

import sys

from aoitorch.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
