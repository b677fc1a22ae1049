"""`python -m aoitorch`."""

from aoitorch.cli.main import main

if __name__ == "__main__":
    main()
