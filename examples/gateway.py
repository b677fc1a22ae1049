"""A gateway's main loop: `python examples/gateway.py [SLOTS]`. Run it again, and it carries on.

`Radio` stands in for your hardware: three solar sensors, in slots of ten minutes. The gateway
never hears what they harvest. It learns that from the battery level in each packet.
"""

import math
import random
import sys
from pathlib import Path

from aoitorch import Scheduler

N, P, B, DRAIN, DAY = 3, [0.8, 0.2], 40, 0.1, 144
DOWNTIME = 6  # the slots that a restart takes; on a real gateway, read the clock
STATE = Path("gateway.pt")


class Radio:
    def __init__(self, seed: int, energy: list[int]) -> None:
        self.random, self.energy = random.Random(seed), [float(level) for level in energy]

    def measure(self, source: int) -> int | None:
        """The channel's state, as an index into P, or None if the sensor does not answer."""
        if self.energy[source] < 1:
            return None
        return int(self.random.random() < 0.3 + 0.2 * source)

    def transmit(self, source: int, state: int) -> bool:
        self.energy[source] -= 1
        return self.random.random() < P[state]

    def wait(self, slot: int) -> None:
        sun = max(0, -2 * math.cos(2 * math.pi * slot / DAY))
        self.energy = [min(max(level + sun - DRAIN, 0), B) for level in self.energy]


def start() -> Scheduler:
    if not STATE.exists():
        node = {"B": B, "K_max": 48, "drain": DRAIN, "A_max": None, "arrivals": "steady"}
        return Scheduler("forecast", N=N, p=P, **node)
    scheduler = Scheduler.load(STATE)
    scheduler.skip(DOWNTIME)
    return scheduler


def main(slots: int) -> None:
    scheduler = start()
    radio, ages, readings = Radio(scheduler.slot, scheduler.energy), [], {}
    for _ in range(slots):
        states = {source: radio.measure(source) for source in scheduler.probe(readings)}
        delivered = [i for i in scheduler.sample(states) if radio.transmit(i, states[i])]
        scheduler.update(delivered=delivered)
        radio.wait(scheduler.slot)
        readings = {source: int(radio.energy[source]) for source in delivered}
        ages += scheduler.age
        if scheduler.slot % DAY == 0:
            scheduler.save(STATE)
            print(f"day {scheduler.slot // DAY}: mean age {sum(ages) / len(ages):.1f} slots")
            ages.clear()
    scheduler.save(STATE)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 7 * DAY)
