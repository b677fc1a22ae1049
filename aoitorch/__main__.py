"""`python -m aoitorch`."""

from aoitorch.experiment.cli import main

if __name__ == "__main__":
    main()
