"""Solar and hydro plants, which follow a given profile, and what the operator knows of them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints

ProfileKind: TypeAlias = Literal["solar", "rooftop", "hydro"]
PROFILE_KINDS: tuple[ProfileKind, ...] = ("solar", "rooftop", "hydro")


@dataclass(frozen=True)
class Profiles:
    """The forecasts and past errors of solar and hydro. Only ``solar`` can be curtailed.

    The last axis is the *site*: all the plants of one kind at one bus. The earlier days are those of
    ``System.wind_errors_mw``.
    """

    kind: tuple[ProfileKind, ...]
    bus: Ints
    most_mw: Floats  # by step: the capacity, and zero for solar at night
    forecast_mw: Floats  # by step
    tomorrow_mw: Floats
    earlier_forecast_mw: Floats  # by earlier day and step
    errors_mw: Floats

    def of(self, *kinds: ProfileKind) -> Bools:
        return np.array([kind in kinds for kind in self.kind], dtype=bool)
