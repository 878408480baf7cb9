"""The buildings of one aggregator, as parallel arrays."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hvactwin.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Fleet:
    """One entry a row of ``fleet.csv``. Power is electric and for one building; ``band_k`` is a half-width."""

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

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Ints | Bools | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def heat_per_kw(self) -> Floats:
        """Heat into the building for each electric kW: negative when cooling."""
        return np.where(self.heating, self.cop, -self.cop)

    def total_mw(self, power_kw: Floats) -> Floats:
        """Sum over the last axis, each row counted for the buildings that it stands for."""
        return power_kw @ self.count / 1000
