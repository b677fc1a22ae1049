"""What `aoitorch size` costs on a year, as a multiple of the headline command, in CPU time."""

import os
import sys

from timing import cost, evaluate

HEADLINE = evaluate("algo=wit_borl env.N=3")


def measure(arguments):
    """CPU seconds, and the peak memory in GB."""
    before, gigabytes, after = os.times(), cost(arguments).gigabytes, os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system, gigabytes


if __name__ == "__main__":
    cost(HEADLINE)  # fills the cache
    first, _ = measure(HEADLINE)
    seconds, gigabytes = measure(["-m", "aoitorch", "size", *sys.argv[1:]])
    headline = (first + measure(HEADLINE)[0]) / 2
    print(f"headline command: {headline:.1f} s")
    print(
        f"aoitorch size: {seconds:.0f} s, {seconds / headline:.1f} times that, {gigabytes:.2f} GB"
    )
