"""The words and units in which a scenario's results are shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Units:
    """What a slot's cost is called, and on hardware what a slot and a unit of energy are."""

    cost: str = "AoI"  # or "penalty", or "cost" for a user's source
    minutes: float | None = None
    joules: float | None = None

    @classmethod
    def of(cls, env: Mapping[str, Any]) -> "Units":
        """From the keys of `env`, with their defaults filled in."""
        cost = "AoI" if env.get("penalty") is None else "penalty"
        cost = "cost" if env.get("source") else cost
        if not env.get("hardware"):
            return cls(cost)
        return cls(cost, env["slot_minutes"], env["hardware"]["packet_joules"])

    @property
    def regret(self) -> str:
        """The name of a regret curve's axis."""
        return f"{self.cost[0].upper()}{self.cost[1:]} regret"

    def slots(self, count: float, digits: int = 0) -> str:
        """An age, as in `6 slots (60 min)`."""
        text = f"{count:,.{digits}f} slot{'s' * (count != 1)}"
        return f"{text} ({rounded(count * self.minutes)} min)" if self.minutes else text

    def energy(self, units: float) -> str:
        """An amount of energy, as in `60 units (6 J)`."""
        text = f"{rounded(units)} unit{'s' * (units != 1)}"
        return f"{text} ({rounded(units * self.joules)} J)" if self.joules else text


def rounded(number: float) -> str:
    """Three significant digits, or the whole number if that has more."""
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
