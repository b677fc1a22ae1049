"""What `aoitorch size` costs on a year, as a multiple of the headline command."""

import sys

from timing import cost, evaluate

HEADLINE = evaluate("algo=wit_borl env.N=3")

if __name__ == "__main__":
    cost(HEADLINE)  # fills the cache
    headline, sizing = cost(HEADLINE), cost(["-m", "aoitorch", "size", *sys.argv[1:]])
    print(f"headline command: {headline.seconds:.1f} s")
    print(
        f"aoitorch size: {sizing.seconds:.0f} s, {sizing.seconds / headline.seconds:.1f} times "
        f"that, in {sizing.gigabytes:.2f} GB"
    )
