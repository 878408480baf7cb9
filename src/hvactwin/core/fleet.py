"""The buildings of one aggregator, as parallel arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.equipment import CURVES, EQUIPMENT

# With these, a building is the ideal one of the paper. The minimum off time is from thermostat manuals. The dead band
# and the minimum on time, which a modulating unit ignores, reproduce the swing and the shortest runs of ecobee logs.
EQUIPMENT_DEFAULTS: dict[str, str | float] = {
    "equipment": "modulating",
    "deadband_k": 0.5,
    "min_on_minutes": 3.0,
    "min_off_minutes": 5.0,
    "curves": "flat",
    "backup_heat_kw": 0.0,
    "fan_kw": 0.0,
    "schedule": "",
}
# The standard deviations of the logarithms of UA, Hm, Ca and Cm; and, as text, the correlations of their six pairs.
FIT_ERRORS = ("ua_error", "hm_error", "ca_error", "cm_error")
ERROR_DEFAULTS: dict[str, str | float] = {**dict.fromkeys(FIT_ERRORS, 0.0), "error_correlations": ""}
# The homes of a row have dead bands up to this share narrower or wider than its own. With equal ones, their cycles
# would synchronise after every night on which they are all off.
_DEADBAND_SPREAD = 0.25
# An optional column that is not given. Every row then gets its default.
_LEFT_OUT: Any = None


@dataclass(frozen=True)
class Fleet:
    """The columns of ``fleet.csv``, as arrays. Power is electric and for one building; ``band_k`` is a half-width."""

    id: NDArray[np.object_]
    ua_kw_per_k: Floats
    hm_kw_per_k: Floats
    ca_kwh_per_k: Floats
    cm_kwh_per_k: Floats
    cop: Floats
    mass_fraction: Floats
    p_min_kw: Floats
    p_max_kw: Floats
    setpoint_c: Floats
    band_k: Floats
    count: Floats
    heating: Bools
    internal_gain_kw: Floats
    solar_aperture_m2: Floats
    initial_air_c: Floats
    initial_mass_c: Floats
    equipment: NDArray[np.object_] = _LEFT_OUT
    deadband_k: Floats = _LEFT_OUT  # the whole width
    min_on_minutes: Floats = _LEFT_OUT
    min_off_minutes: Floats = _LEFT_OUT
    curves: NDArray[np.object_] = _LEFT_OUT
    backup_heat_kw: Floats = _LEFT_OUT
    fan_kw: Floats = _LEFT_OUT
    schedule: NDArray[np.object_] = _LEFT_OUT
    ua_error: Floats = _LEFT_OUT
    hm_error: Floats = _LEFT_OUT
    ca_error: Floats = _LEFT_OUT
    cm_error: Floats = _LEFT_OUT
    error_correlations: NDArray[np.object_] = _LEFT_OUT
    takes_setpoints: Bools = _LEFT_OUT  # the scenario's choice, and the same in every row

    def __post_init__(self) -> None:
        for name, default in (EQUIPMENT_DEFAULTS | ERROR_DEFAULTS | {"takes_setpoints": False}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self), default, object if type(default) is str else None))

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Ints | Bools | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def with_equipment(self, equipment: str) -> Self:
        return replace(self, equipment=np.full(len(self), equipment, dtype=object))

    @property
    def heat_per_kw(self) -> Floats:
        """Heat into the building for each electric kW: negative when cooling."""
        return np.where(self.heating, self.cop, -self.cop)

    @cached_property
    def stages(self) -> Ints:
        """Each unit's number of stages, which is 0 if its output varies smoothly."""
        return np.array([EQUIPMENT[name] for name in self.equipment], dtype=np.int64)

    @cached_property
    def curve(self) -> Ints:
        """Each unit's place in what ``equipment.capacity_and_cop`` returns."""
        places = {name: 2 * place for place, name in enumerate(CURVES)}
        return np.array([places[name] for name in self.curves], dtype=np.int64) + self.heating

    @cached_property
    def is_ideal(self) -> bool:
        """Whether every unit can draw any power that it is told, at a constant COP and with a constant set point."""
        telling = ("equipment", "curves", "backup_heat_kw", "fan_kw", "schedule")
        is_plain = all((getattr(self, name) == EQUIPMENT_DEFAULTS[name]).all() for name in telling)
        return is_plain and not self.takes_setpoints.any()

    @cached_property
    def is_uncertain(self) -> bool:
        return any(getattr(self, name).any() for name in FIT_ERRORS)

    def total_mw(self, power_kw: Floats) -> Floats:
        """The fleet's total power: the sum over the last axis, weighted by each row's ``count``."""
        return power_kw @ self.count / 1000


@lru_cache(maxsize=2**16)
def correlation_root(text: str) -> Floats:
    """The Cholesky factor for a cell of ``error_correlations``. Raises ``ValueError`` if there is none."""
    matrix = np.eye(len(FIT_ERRORS))
    if text:
        upper = np.triu_indices(len(FIT_ERRORS), 1)
        matrix[upper] = matrix.T[upper] = np.reshape(
            [float(one.replace(",", ".")) for one in text.strip("[]").split()], 6
        )
    return np.linalg.cholesky(np.asarray_chkfinite(matrix))


class Homes(NamedTuple):
    """The simulated homes of a fleet, and the row of its table that each comes from.

    Unless the fleet is ideal, a row becomes several homes, so that they do not all switch together.
    """

    fleet: Fleet
    row: Ints

    @classmethod
    def of(cls, rows: Fleet, most: int) -> Self:
        """Expand rows into homes. Beyond ``most`` homes each row gives a sample, whose ``count`` is scaled up."""
        share = 0 if rows.is_ideal else min(most / rows.count.sum(), 1)
        sizes = np.maximum(np.rint(share * rows.count), 1).astype(int)
        row = np.repeat(np.arange(len(rows)), sizes)
        if len(row) == len(rows):
            return cls(rows, row)
        number, size = np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row], sizes[row]
        ids = [f"{name}#{k + 1}" if n > 1 else name for name, k, n in zip(rows.id[row], number, size, strict=True)]
        homes = replace(
            rows.take(row),
            id=np.array(ids, dtype=object),
            count=rows.count[row] / size,
            deadband_k=rows.deadband_k[row] * (1 + _DEADBAND_SPREAD * ((2 * number + 1) / size - 1)),
        )
        return cls(homes, row)

    def row_means(self, values: Floats) -> Floats:
        return np.bincount(self.row, values) / np.bincount(self.row)
