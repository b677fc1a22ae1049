"""The profiles that take their rates from measurement files."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import torch

from aoitorch.profiles import Frame, PerSource, per_source
from aoitorch.scenario import Rates

SITES = {"greensboro": "723170TYA.CSV", "sand_point": "703165TY.csv"}


@dataclass(frozen=True)
class HarvestFile:
    """lambda = scale * clip(GHI / full_scale, 0, 1), from a typical year that pvlib ships."""

    file: str
    full_scale: float = 1000.0
    start_day: int = 0
    scale: PerSource = 1.0

    def harvest(self, frame: Frame) -> Rates:
        if find_spec("pvlib") is None:
            raise ValueError('measured traces need the traces extra: pip install ".[traces]"')
        import pvlib

        data, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / SITES[self.file])
        hourly = torch.tensor(data["ghi"].to_numpy() / self.full_scale, device="cpu").clamp(0, 1)
        rates = hourly[24 * self.start_day :].repeat_interleave(6)[: frame.T]
        return Rates.of(rates[:, None] * per_source("scale", self.scale, frame.N))


@dataclass(frozen=True)
class ChannelFile:
    """q from a link log."""

    file: str

    def channel(self, frame: Frame) -> Rates:
        raise ValueError("link logs cannot be read yet")
