"""A node in joules and watts, and the model's keys that follow from it."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from aoitorch.model.system import MAX_BATTERY
from aoitorch.support import checks
from aoitorch.support.checks import Array


@dataclass(frozen=True)
class Hardware:
    """The keys of `env.hardware`. One unit of energy is one packet.

    All but `packet_joules` are one number, or a list with one for each source.

    Args:
        packet_joules: what one update takes, sensing and listening included.
        store_joules: the usable energy of the battery or capacitor.
        sleep_watts: standby, with the store's leakage.
        panel_watts: the panel's output where the harvest file reads `rated_at`.
        efficiency: the share of that output which reaches the store.
    """

    packet_joules: float
    store_joules: Array
    sleep_watts: Array = 0.0
    panel_watts: Array | None = None
    efficiency: Array = 1.0
    rated_at: Array = 1000.0

    def constants(self, N: int, slot_minutes: float) -> dict[str, Any]:
        """`B`, `drain` and `E_s`."""
        packet = checks.positive("packet_joules", self.packet_joules)
        B = (self._each("store_joules", N) / packet + 1e-9).floor()
        if B.min() < 1 or B.max() > MAX_BATTERY:
            allowed = f"from {packet:g} to {packet * MAX_BATTERY:g}: 1 to {MAX_BATTERY:,} packets"
            raise checks.refuse("store_joules", self.store_joules, allowed)
        drain = self._each("sleep_watts", N) * 60 * slot_minutes / packet
        return {"B": B, "drain": drain, "E_s": 1}

    def full_scale(self, N: int, slot_minutes: float) -> Tensor:
        """The reading of the harvest file at which one unit arrives in each slot, [N]."""
        if self.panel_watts is None:
            raise checks.SettingError("panel_watts is missing, and a harvest file needs it")
        for key in ("panel_watts", "efficiency", "rated_at"):
            checks.positive(key, self._each(key, N).min())
        watts = self._each("panel_watts", N) * checks.within(
            "efficiency", self._each("efficiency", N)
        )
        return self._each("rated_at", N) * self.packet_joules / (watts * 60 * slot_minutes)

    def _each(self, key: str, N: int) -> Tensor:
        return checks.within(key, checks.one_each(key, getattr(self, key), N).cpu(), 0, math.inf)
