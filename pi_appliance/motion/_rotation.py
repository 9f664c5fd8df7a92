"""How a sensor turns from tick to tick: about which of its axes, and how fast in deg/s."""

import numpy as np

from pi_appliance.motion._samples import RATE_HZ, Floats, magnitude


def rotation_by_field(gravity_g: Floats, field: Floats) -> Floats:
    """Between attitudes fixed by the magnetic field, and about that by gravity (TRIAD).

    The field leads, because it follows fast movement and low-passed gravity does not.
    """
    along = _unit(field)
    east = _unit(np.cross(gravity_g, along))
    axes = (along, east, np.cross(along, east))
    sines = np.sum([np.cross(axis[1:], axis[:-1]) for axis in axes], axis=0) / 2
    trace = np.sum([(axis[1:] * axis[:-1]).sum(axis=1) for axis in axes], axis=0)
    return _rates_dps(sines, (trace - 1) / 2)


def rotation_by_gravity(gravity_g: Floats) -> Floats:
    """Blind to turning about the vertical, and to what the low-pass has taken out."""
    down = _unit(gravity_g)
    return _rates_dps(np.cross(down[1:], down[:-1]), (down[1:] * down[:-1]).sum(axis=1))


def _rates_dps(sines: Floats, cosines: Floats) -> Floats:
    angles_deg = np.degrees(np.arctan2(magnitude(sines), cosines))
    rates_dps = _unit(sines) * (angles_deg * RATE_HZ)[:, None]
    return np.vstack([rates_dps[:1], rates_dps])


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / np.maximum(magnitude(vectors), 1e-12)[:, None]
    return units
