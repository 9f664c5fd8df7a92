"""What a person can say about a file that does not say it itself."""

import math
from dataclasses import dataclass

from pi_appliance.motion._samples import Limb
from pi_appliance.recordings._columns import ONE_G, limb_named, unit_named

RATES_HZ = (8, 2000)
DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class Options:
    one_g: float | None = None  # what 1 g reads as
    time_unit: str | None = None
    rate_hz: float | None = None
    date_order: str | None = None
    columns: tuple[str, ...] = ()
    sensors: tuple[tuple[str, Limb | None], ...] = ()  # a part of a name; None leaves it out
    add_gravity: bool = False


def parse_unit(text: str) -> float:
    """This and the other parsers raise ValueError, with what to give instead."""
    one_g = ONE_G.get(unit_named(text) or "") or _number(text)
    if not 1e-3 <= one_g <= 65_536:
        raise ValueError("give g, mg, m/s2, or the number that 1 g reads as, such as 4096.")
    return one_g


def parse_rate(text: str) -> float:
    rate_hz = _number(text.lower().removesuffix("hz"))
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise ValueError(f"give the samples in a second, from {RATES_HZ[0]} to {RATES_HZ[1]}.")
    return rate_hz


def parse_columns(text: str) -> tuple[str, ...]:
    if "," not in text and text.strip().lower() != "acc":
        raise ValueError("name every column in order, such as time,-,x,y,z. A dash skips one.")
    return tuple(name.strip() for name in text.split(","))


def parse_sensor(text: str) -> tuple[str, Limb | None]:
    name, _, place = (part.strip() for part in text.rpartition("="))
    limb = limb_named(place)
    if not name or (limb is None and place.lower() != "none"):
        raise ValueError(f"give NAME=LIMB, where LIMB is {', '.join(Limb)} or none.")
    return name, limb


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
