"""A rule as `rule.json`, which people and other programs can read too."""

import hashlib
import json
import re
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from aoitorch.policies.table.rule import HOURS, NEVER, Rule, Values
from aoitorch.support import checks, files

KIND, FORMAT = "aoitorch rule", 1
ABOUT = (
    "Send when the store holds at least levels[season][day][hour][column] * step units. "
    f"Level 0 is one unit, and {NEVER} is never. "
    "The column is the last whose entry in waits has been waited."
)
LONGEST_WAIT = 2**16 - 1  # that a node can count
CAPACITOR = ("farads", "volts_full", "volts_cutoff")
KEYS = [each.name for each in fields(Rule)]


def write(rule: Rule, path: str | Path) -> None:
    """Save `rule`, atomically, with one line for each hour's levels."""
    content = {key: getattr(rule, key) for key in KEYS if key != "levels"}
    content = {"kind": KIND, "format": FORMAT, "about": ABOUT, **content, "levels": rule.levels}
    text = json.dumps(content, indent=2, default=_plain)
    text = re.sub(r"\[\n[\d,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    files.write_text(path, text + "\n")


def digest(rule: Rule) -> str:
    """A hash of what `rule` does, by which it is known wherever its file lies."""
    content = [getattr(rule, key) for key in KEYS if key not in ("capacitor", "fitted_to")]
    return hashlib.sha256(json.dumps(content, default=_plain).encode()).hexdigest()


def read(path: str | Path) -> Rule:
    """The rule that `write` saved. Anything else is a ValueError that names the file."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: the rule cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not JSON: {error}") from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise ValueError(f"{path} is not a rule that `aoitorch export` wrote")
    if (found := content.get("format")) != FORMAT:
        raise ValueError(
            f"{path}: the rule has format {found!r}, but this version of aoitorch reads "
            f"format {FORMAT}"
        )
    try:
        return _rule(content)
    except checks.SettingError as error:
        raise ValueError(f"{path}: {error}") from None


def _plain(value: Any) -> Any:
    """An array, a NumPy number or a mapping, in the types that JSON has."""
    return value.tolist() if hasattr(value, "tolist") else dict(value)


def _rule(content: dict[str, Any]) -> Rule:
    checks.known_keys(content, ["kind", "format", "about", *KEYS])
    if missing := [key for key in KEYS if key not in content]:
        raise checks.SettingError(f"{missing[0]} is missing")
    waits = _waits(content["waits"])
    packet, capacitor, words = (content[key] for key in ("packet_joules", "capacitor", "fitted_to"))
    if not isinstance(words, dict) or not all(isinstance(each, str) for each in words.values()):
        raise checks.refuse("fitted_to", words, "a mapping from names to text")
    return Rule(
        levels=_levels(content["levels"], len(waits)),
        waits=waits,
        step=checks.integer("step", content["step"]),
        store=checks.integer("store", content["store"]),
        slot_minutes=checks.positive("slot_minutes", content["slot_minutes"]),
        acks=checks.flag("acks", content["acks"]),
        packet_joules=None if packet is None else checks.positive("packet_joules", packet),
        capacitor=None if capacitor is None else _capacitor(capacitor),
        fitted_to=words,
    )


def _waits(value: Any) -> tuple[int, ...]:
    listed = value if isinstance(value, list) else []
    waits = tuple(checks.integer(f"waits[{i}]", w, 1, LONGEST_WAIT) for i, w in enumerate(listed))
    if waits[:1] != (1,) or any(first >= second for first, second in pairwise(waits)):
        raise checks.refuse("waits", value, "a list of slots that rises from 1")
    return waits


def _levels(value: Any, columns: int) -> Values:
    levels = checks.tensor("levels", value)
    if levels.shape not in [(s, d, HOURS, columns) for s in (1, 6) for d in (1, 7)]:
        wanted = f"[1 or 6 seasons, 1 or 7 days, {HOURS} hours, {columns} waits]"
        raise checks.refuse("the shape of levels", list(levels.shape), wanted)
    if (fractional := checks.within("levels", levels, 0, NEVER).frac() != 0).any():
        raise checks.refuse("one of the levels", levels[fractional][0], "a whole number")
    return levels.numpy().astype(np.uint8)


def _capacitor(value: Any) -> dict[str, float]:
    if not isinstance(value, dict) or not set(CAPACITOR) <= set(value):
        raise checks.refuse("capacitor", value, f"null, or a mapping with {', '.join(CAPACITOR)}")
    with checks.under("capacitor"):
        capacitor = {key: checks.number(key, each, 0) for key, each in value.items()}
        checks.positive("farads", capacitor["farads"])
        if capacitor["volts_full"] <= capacitor["volts_cutoff"]:
            raise checks.refuse("volts_full", capacitor["volts_full"], "above volts_cutoff")
    return capacitor
