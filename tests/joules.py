"""A node with a timer, simulated in joules and watts with nothing of the package."""

import numpy as np

NODE = {
    "packet_joules": 0.1,
    "sleep_watts": 66e-6,
    "panel_watts": 0.05,
    "efficiency": 0.7,
    "rated_at": 1000,
}


def ages(light, store, period, delivery=0.9, slot_minutes=10, runs=1, **hardware):
    """The minutes since the last delivery at each slot's end, [T, runs, ...].

    `light` is the file's reading in each slot. `store` and `period` may be arrays.
    """
    node, seconds, rng = NODE | hardware, 60 * slot_minutes, np.random.default_rng(0)
    watts = np.asarray(light) / node["rated_at"] * node["panel_watts"] * node["efficiency"]
    energy = np.zeros((runs, *np.broadcast(store, period).shape))
    waited, history = np.zeros(energy.shape, dtype=np.int32), []
    for income in (watts - node["sleep_watts"]) * seconds:
        sends = (waited + 1 >= period) & (energy >= node["packet_joules"] - 1e-12)
        waited = np.where(sends & (rng.random(energy.shape) < delivery), 0, waited + 1)
        energy = np.clip(energy - sends * node["packet_joules"] + income, 0, store)
        history.append(waited)
    return np.stack(history) * slot_minutes


def write_site(path, hourly, start="2023-03-01"):
    """A logger's table of `hourly` irradiance."""
    hours = np.datetime64(start, "m") + 60 * np.arange(len(hourly))
    rows = (f"{hour},{value}\n" for hour, value in zip(hours, hourly, strict=True))
    path.write_text("time,ghi\n" + "".join(rows))
    return str(path)


def sunny_days(peaks):
    """Hourly irradiance from noon on: a day for each peak, with light from 06:00 to 18:00."""
    day = np.roll(np.sin((np.arange(24) - 5.5) / 12 * np.pi).clip(0), -12)
    return np.outer(peaks, day).round(1).ravel()
