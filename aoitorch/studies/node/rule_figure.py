"""A picture of a rule: the stored energy from which it sends, by the hour and the wait."""

import math
from datetime import timedelta
from pathlib import Path

import numpy as np

from aoitorch.model.site import UNDATED
from aoitorch.policies.table.rule import HOURS, SEASON_LEAD, YEAR_DAYS, Rule
from aoitorch.report import figures

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
NEVER_COLOUR = "0.88"


def draw(rule: Rule, path: str | Path, title: str) -> None:
    """Save the PNG `path`, and a PDF beside it, with a panel for each season or weekday."""
    names = _panel_names(*rule.levels.shape[:2])
    unit, scale = ("J", rule.packet_joules) if rule.packet_joules else ("units", 1)
    reachable = np.where(rule.thresholds <= rule.store, rule.thresholds, np.nan)
    tables = scale * reachable.reshape(len(names), HOURS, -1)
    waits = [f"{wait * rule.slot_minutes:g}" for wait in rule.waits]
    waits[-1] += "+"
    rows = math.ceil(len(names) / 4)
    columns = math.ceil(len(names) / rows)
    panel = (3.4, 3.0) if columns > 1 else (6.4, 4.4)
    with figures.figure(Path(path), rows, columns, panel) as axes:
        for spare in axes[len(names) :]:
            spare.remove()
        for each, name, table in zip(axes, names, tables, strict=False):
            edges = np.arange(HOURS + 1), np.arange(len(waits) + 1) - 0.5
            mesh = each.pcolormesh(*edges, table.T, vmin=0, vmax=rule.store * scale)
            each.set(title=name, xticks=range(0, HOURS + 1, 6), facecolor=NEVER_COLOUR)
            each.set_yticks(range(len(waits)), waits, fontsize=8)
            each.grid(visible=False)
        page = axes[0].figure
        label = f"Send when the store holds at least ({unit}); grey is never"
        page.colorbar(mesh, ax=axes[: len(names)], label=label, aspect=30)
        since = "acknowledged packet" if rule.acks else "packet"
        page.supxlabel("Hour of the day, by the harvest file's clock", fontsize=10)
        page.supylabel(f"Minutes since the last {since}", fontsize=10)
        letters = int(figures.LETTERS_AN_INCH * 0.85 * panel[0] * columns)
        page.suptitle(figures.text(title, width=letters), fontsize=11)


def _panel_names(seasons: int, days: int) -> list[str]:
    def date(day: int) -> str:
        time = UNDATED + timedelta((day - SEASON_LEAD) % YEAR_DAYS)
        return f"{time.day} {time:%b}"

    length = YEAR_DAYS // seasons
    spans = [f"{date(day)} to {date(day + length - 1)}" for day in range(0, YEAR_DAYS, length)]
    if days == 1:
        return spans if seasons > 1 else ["Every day"]
    return [f"{day}, {span}" if seasons > 1 else day for span in spans for day in WEEKDAYS]
