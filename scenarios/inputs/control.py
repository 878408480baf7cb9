"""Whether a fleet's aggregator sends powers or set points."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from hvactwin.core.arrays import Bools
from hvactwin.core.errors import InputError
from hvactwin.core.fleet import Fleet
from hvactwin.readers.findings import listing

Control: TypeAlias = Literal["power", "setpoint"]


def _beyond_power_control(fleet: Fleet) -> dict[str, Bools]:
    """For each column, the rows whose value there needs control by set point, and rules out control by power."""
    fan_undoes_cooling = ~fleet.heating & (fleet.fan_kw > fleet.cop * fleet.p_max_kw * (1 - fleet.mass_fraction))
    return {
        "equipment": fleet.equipment != "modulating",
        "curves": fleet.curves != "flat",
        "backup_heat_kw": fleet.backup_heat_kw > 0,
        "schedule": fleet.schedule != "",
        "fan_kw": fan_undoes_cooling,
    }


def control_by_equipment(fleet: Fleet) -> Control | None:
    """The control that the equipment implies. None if all units modulate, and only some rows need set points."""
    beyond = np.any(list(_beyond_power_control(fleet).values()), axis=0)
    if (fleet.equipment != "modulating").any() or beyond.all():
        return "setpoint"
    return None if beyond.any() else "power"


def under_control(fleet: Fleet, control: Control | None, section: str) -> Fleet:
    """The fleet, prepared for control by power or by set point. If ``control`` is None, the equipment decides."""
    control = control or control_by_equipment(fleet)
    if control == "setpoint":
        return replace(fleet, takes_setpoints=np.ones(len(fleet), dtype=bool))
    beyond = [
        f"{column} of {listing(fleet.id[rows], 3)}"
        for column, rows in _beyond_power_control(fleet).items()
        if rows.any()
    ]
    if beyond:
        raise InputError(
            f"{section}.control: units that are told a power cannot have the {', nor the '.join(beyond)}. "
            f'Set {section}.control = "setpoint" to steer the whole fleet through its thermostats, or move those rows '
            "to a fleet of their own."
        )
    return _with_fans_in_the_units(fleet)


def _with_fans_in_the_units(fleet: Fleet) -> Fleet:
    """Fold each fan into its modulating unit. They run in proportion, so they are one larger unit with another COP."""
    if not fleet.fan_kw.any():
        return fleet
    has_fan, p_max_kw = fleet.fan_kw > 0, fleet.p_max_kw + fleet.fan_kw
    unit_heat_kw = fleet.heat_per_kw * fleet.p_max_kw
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "cop": np.abs(unit_heat_kw + fleet.fan_kw) / p_max_kw,
            # All the fan's heat goes to the air.
            "mass_fraction": fleet.mass_fraction * unit_heat_kw / (unit_heat_kw + fleet.fan_kw),
            "p_min_kw": fleet.p_min_kw * p_max_kw / fleet.p_max_kw,
        }
    cop, mass_fraction, p_min_kw = (np.where(has_fan, values, getattr(fleet, name)) for name, values in columns.items())
    no_fan_kw = np.zeros(len(fleet))
    return replace(fleet, cop=cop, mass_fraction=mass_fraction, p_min_kw=p_min_kw, p_max_kw=p_max_kw, fan_kw=no_fan_kw)
