"""A gateway's main loop: `python examples/gateway.py [SLOTS]`. Run it again, and it carries on.

`Radio` stands in for your hardware: three solar sensors, in slots of ten minutes.
"""

import math
import random
import sys
from pathlib import Path

from aoitorch import Scheduler

N, P, DAY = 3, [0.8, 0.2], 144
STATE = Path("gateway.pt")


class Radio:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    def measure(self, source: int) -> int:
        """The channel's state, as an index into P."""
        return int(self.random.random() < 0.3 + 0.2 * source)

    def transmit(self, state: int) -> bool:
        return self.random.random() < P[state]

    def harvested(self, slot: int) -> list[int]:
        sun = -0.6 * math.cos(2 * math.pi * slot / DAY)
        return [source for source in range(N) if self.random.random() < sun]


def main(slots: int) -> None:
    if STATE.exists():
        scheduler = Scheduler.load(STATE)
    else:
        scheduler = Scheduler("forecast", N=N, p=P, B=20, K_max=48)
    radio, ages = Radio(seed=scheduler.slot), []
    for _ in range(slots):
        channel = {source: radio.measure(source) for source in scheduler.probe()}
        delivered = [each for each in scheduler.sample(channel) if radio.transmit(channel[each])]
        scheduler.update(delivered=delivered, harvested=radio.harvested(scheduler.slot))
        ages += scheduler.age
        if scheduler.slot % DAY == 0:
            scheduler.save(STATE)
            print(f"day {scheduler.slot // DAY}: mean age {sum(ages) / len(ages):.1f} slots")
            ages.clear()
    scheduler.save(STATE)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 7 * DAY)
