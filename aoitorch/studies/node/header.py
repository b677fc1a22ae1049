"""A rule as `aoi_rule.h`, for a node's firmware.

The C neither divides nor multiplies 64-bit numbers, as a Cortex-M0 does both by library calls.
"""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from string import Template

import numpy as np

from aoitorch.policies.table.rule import HOURS, NEVER, SEASON_LEAD, YEAR_DAYS, Rule

UINT32_MAX = 2**32 - 1
STEP_BITS = 24  # after the point of a level's microjoules; a level takes the other 8 of 32
# All but printable ASCII, and what would end a comment, open one, make a trigraph or join two lines
NOT_TEXT = re.compile(r"[^ -~]|(?<=\*)/|(?<=/)\*|(?<=\?)\?|\\(?= *$)")

HEADER = Template("""\
/* aoi_rule.h: when to send. Written by `aoitorch export`.
 * C99, with no floating point, heap, library call or state.
 *
 * Fitted to
$facts
 *
 * Clock
 *   That of the harvest file's own rows: UTC if they are in UTC, and else the local time of
 *   the first, all year. Without dates, slot 1 starts at midnight on a Monday, day 0.
 *
 * Acknowledgements
 *   $acks
 *
 * Call aoi_should_send once in each slot, at its start, and send one packet if it returns 1.
 *   microjoules    the usable energy in the store$from_volts
 *   waited         1 in the slot after $packet, then 2, 3, ...; hold it at 65535
 *   day_of_year    0 is 1 January
 *   day_of_week    0 is Monday
 *   minute_of_day  0 is midnight
 * Any value of any argument is safe: a time beyond its range wraps around, and a wait of 0 is 1.
 */
#ifndef AOI_RULE_H
#define AOI_RULE_H

#include <stdint.h>

#define AOI_SLOT_MILLISECONDS UINT32_C($milliseconds)
#define AOI_ACKS $has_acks
#define AOI_CAPACITOR $has_capacitor /* whether there is an aoi_microjoules */

/* value / length % count, without the library call by which a small core divides. */
static inline unsigned aoi_part(uint32_t value, unsigned length, unsigned count)
{
    unsigned part = 0;
    for (; value >= length; value -= length) {
        part = part + 1 == count ? 0 : part + 1;
    }
    return part;
}

static inline int aoi_should_send(uint32_t microjoules, uint16_t waited, uint16_t day_of_year,
                                  uint8_t day_of_week, uint16_t minute_of_day)
{
    /* The least wait of each column. */
    static const uint16_t waits[$columns] = {$waits};
    /* The level from which to send, by season, day, hour and column. $never is never. */
    static const uint8_t levels[$seasons][$days][$hours][$columns] = {
$levels
    };
    /* One level is whole + fraction / 2^$bits microjoules. A threshold is rounded up. */
    const uint32_t whole = UINT32_C($whole), fraction = UINT32_C($fraction);
    const unsigned season = aoi_part(day_of_year + UINT32_C($lead), $season_days, $seasons);
    const unsigned day = aoi_part(day_of_week, 1, $days);
    const unsigned hour = aoi_part(minute_of_day, 60, $hours);
    unsigned column = $columns - 1;
    uint32_t level;

    while (column > 0 && waited < waits[column]) {
        column--;
    }
    level = levels[season][day][hour][column];
    if (level == 0) return microjoules >= $one_packet;
    return level != $never && microjoules >= level * whole + ((level * fraction + $up) >> $bits);
}
$capacitor
#endif /* AOI_RULE_H */
""")

CAPACITOR = Template("""
/* The usable energy at this voltage, C (V^2 - cutoff^2) / 2: 0 below the cutoff, and never more
   than fits in 32 bits. */
static inline uint32_t aoi_microjoules(uint16_t millivolts)
{
    uint64_t gain = UINT64_C($gain), energy = 0; /* farads / 2 and microjoules, times 2^32 */
    uint32_t squares = millivolts;

    squares *= squares;
    if (squares <= UINT32_C($cutoff)) {
        return 0;
    }
    squares -= UINT32_C($cutoff);
    if (squares > UINT32_C($most)) {
        return UINT32_MAX;
    }
    /* squares * gain, without the library call by which a small core multiplies 64 bits */
    for (; squares != 0; squares >>= 1, gain += gain) {
        energy += squares & 1 ? gain : 0;
    }
    energy >>= 32;
    return energy & UINT32_MAX;
}
""")


def check(store_joules: float) -> None:
    """Refuse a store whose microjoules do not fit in the header's 32 bits."""
    if not store_joules <= UINT32_MAX / 1e6:
        raise ValueError(
            f"a store of {store_joules:g} J is too large for aoi_rule.h, which counts microjoules "
            f"in 32 bits; it must be at most {UINT32_MAX // 10**6} J"
        )


def text(rule: Rule) -> str:
    """The header. A store that holds exactly a threshold's energy sends, and any less does not."""
    if rule.packet_joules is None:
        raise ValueError("aoi_rule.h counts microjoules, so its rule needs env.hardware")
    check(rule.store * rule.packet_joules)
    step = rule.step * _decimal(rule.packet_joules) * 10**6
    whole, fraction = divmod(_fixed_point(step), 2**STEP_BITS)
    seasons, days, _, columns = rule.levels.shape
    return HEADER.substitute(
        facts=_facts(rule, rule.packet_joules),
        acks="Assumed: the node learns within the slot whether its packet arrived."
        if rule.acks
        else "Not assumed: the node never learns whether a packet arrived.",
        packet="an acknowledged packet" if rule.acks else "any packet",
        from_volts=", which aoi_microjoules gives for a voltage" if rule.capacitor else "",
        milliseconds=round(rule.slot_minutes * 60_000),
        has_acks=int(rule.acks),
        has_capacitor=int(bool(rule.capacitor)),
        waits=", ".join(map(str, rule.waits)),
        levels=_table(rule, highest=UINT32_MAX // step),
        seasons=seasons,
        days=days,
        hours=HOURS,
        columns=columns,
        never=NEVER,
        lead=SEASON_LEAD,
        season_days=YEAR_DAYS // seasons,
        whole=min(whole, UINT32_MAX),
        fraction=fraction,
        one_packet=f"{math.ceil(step / rule.step)}u",
        bits=STEP_BITS,
        up=f"0x{2**STEP_BITS - 1:X}u",
        capacitor=_capacitor(rule.capacitor) if rule.capacitor else "",
    )


def _decimal(value: float) -> Fraction:
    """The number that the user wrote: as a float, 0.05 J is a little over 50,000 microjoules."""
    return Fraction(f"{value:.12g}")


def _fixed_point(step: Fraction) -> int:
    """`step` times 2^STEP_BITS, as an integer whose multiples round up to what `step`'s do.

    Two fractions with denominators under 256 differ by over 2^-16, so there is always one.
    """
    return min((math.ceil(level * step) << STEP_BITS) // level for level in range(1, NEVER))


def _facts(rule: Rule, packet: float) -> str:
    facts = [
        *(f"{name}: {words}" for name, words in rule.fitted_to.items()),
        f"store: {rule.store * packet:g} J, or {rule.store} packets",
        f"packet: {packet:g} J",
        f"slot: {rule.slot_minutes:g} minutes",
    ]
    if rule.capacitor:
        words = "capacitor: {farads:g} F, from {volts_cutoff:g} to {volts_full:g} V"
        facts.append(words.format_map(rule.capacitor))
    return "\n".join(f" *   {NOT_TEXT.sub(lambda c: f'<U+{ord(c[0]):04X}>', f)}" for f in facts)


def _table(rule: Rule, highest: int) -> str:
    """The initialiser of `levels`. One above `highest` is beyond 32 bits, so is never reached."""
    lines = []
    for season, days in enumerate(np.where(rule.levels > min(highest, NEVER), NEVER, rule.levels)):
        lines.append("{")
        for day, hours in enumerate(days):
            lines.append(f"    {{ /* season {season}, day {day} */")
            for hour, row in enumerate(hours):
                levels = ",".join(f"{level:3}" for level in row)
                lines.append(f"        {{{levels}}}, /* {hour:02}:00 */")
            lines.append("    },")
        lines.append("},")
    return "\n".join(" " * 8 + line for line in lines)


def _capacitor(capacitor: Mapping[str, float]) -> str:
    """`aoi_microjoules`. Farads times millivolts squared are microjoules."""
    gain = math.ceil(_decimal(capacitor["farads"]) / 2 * 2**32)
    cutoff = math.ceil((1000 * _decimal(capacitor["volts_cutoff"])) ** 2)
    largest = (2**16 - 1) ** 2
    return CAPACITOR.substitute(
        gain=gain, cutoff=min(cutoff, largest), most=min((2**64 - 1) // gain, largest)
    )
