"""What scoring your own algorithm costs once the rivals are cached: `python benchmarks/suite.py`.

Further arguments, such as `runs=32`, go to `aoitorch benchmark`. Times are CPU seconds.
"""

import resource
import sys

from timing import ROOT, cost, evaluate

HEADLINE = evaluate("algo=wit_borl env.N=3")
SCORE = ["-m", "aoitorch", "benchmark", f"algo={ROOT / 'examples/threshold_policy.yaml'}"]


def seconds(arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost(arguments, OMP_NUM_THREADS="1")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    score = [*SCORE, "benchmark.workers=1", *sys.argv[1:]]
    first, _ = seconds(score), seconds(HEADLINE)  # these fill the cache
    before, warm, after = (seconds(each) for each in (HEADLINE, score, HEADLINE))
    headline = (before + after) / 2
    print(f"first call {first:.0f} s, second {warm:.1f} s, headline command {headline:.1f} s")
    print(f"{warm / headline:.1f} times the headline command")
