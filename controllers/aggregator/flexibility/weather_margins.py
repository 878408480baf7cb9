"""What an aggregator knows the day before, and the margins of the chance constraints (19)."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Literal

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import mean_day
from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis
from hvactwin.core.compiling import cached_njit
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import ThermalModel, simulate

Ambiguity = Literal["moment", "unimodal", "gaussian"]


@dataclass(frozen=True)
class Outlook:
    """The expected weather, its spread, and how comfort is to be protected against it."""

    basis: Basis
    outdoor_c: Floats  # at step boundaries, with the forecast's known bias removed
    ghi_w_per_m2: Floats
    error_factor_k: Floats  # F, by step boundary and independent error: the covariance is F F'
    sigmas: float = 0.0
    feedback: bool = False
    guard_k: float = 0.0
    thermostats: ThermostatSpec = field(default_factory=ThermostatSpec)
    extra_starts: float = 0.0  # the share by which calls may raise a compressor's starts

    @property
    def coldest_c(self) -> float:
        """The lowest outdoor temperature of the day that is guarded against."""
        return float((self.outdoor_c - self.sigmas * np.linalg.norm(self.error_factor_k, axis=1)).min())


def thermostat_kw(fleet: Fleet, outlook: Outlook) -> Floats:
    """What each thermostat would draw in the expected weather, from the fleet's initial temperatures.

    Args:
        fleet: The buildings.
        outlook: The day and its expected weather.

    Returns:
        Electric kW for one building of each row: steps by rows. For a unit that cycles, the mean over a cycle.
    """
    if not fleet.is_ideal:
        return mean_day(fleet, outlook.basis.day, outlook.outdoor_c, outlook.ghi_w_per_m2).power_kw
    return simulate(ThermalModel(fleet, outlook.basis.day.step_h), outlook.outdoor_c, outlook.ghi_w_per_m2).power_kw


def safety_factor(risk: float, ambiguity: Ambiguity) -> float:
    """The factor k for which ``P(error > mean + k sigma) <= risk`` for every distribution of the ambiguity set.

    ``moment`` is Cantelli's bound, ``k² = (1 - risk) / risk``, as in (19). ``unimodal`` is the one-sided
    Vysochanskij-Petunin bound, ``k² = 4 / (9 risk) - 1`` for a risk of up to 1/6.
    """
    if ambiguity == "gaussian":
        return NormalDist().inv_cdf(1 - risk)
    if ambiguity == "moment":
        return float(np.sqrt((1 - risk) / risk))
    return float(np.sqrt(4 / (9 * risk) - 1 if risk <= 1 / 6 else 3 * (1 - risk) / (1 + 3 * risk)))


def margins(model: ThermalModel, outlook: Outlook) -> tuple[Floats, Floats]:
    """Margins on temperature (K, at step boundaries) and on power (kW, over steps); time by buildings.

    They are ``k sigma_air + guard_k`` and ``k sigma_power``, as in (19), with the weather's error propagated through
    the ETP model. Open loop it ends up in the air temperature. With feedback the unit cancels it, so it ends up in the
    power, and the band keeps only the guard.
    """
    factor = np.ascontiguousarray(outlook.error_factor_k[:, outlook.error_factor_k.any(axis=0)], dtype=float)
    maps = np.concatenate([*model.transition, model.per_outdoor, model.k_per_kw, model.per_outdoor_rise]).T.copy()
    air_k2, power_kw2 = np.zeros((len(maps), len(factor))), np.zeros((len(maps), len(factor) - 1))
    _variances(maps, factor, bool(outlook.feedback), np.empty((2, factor.shape[1])), air_k2, power_kw2)
    return outlook.sigmas * np.sqrt(air_k2.T) + outlook.guard_k, outlook.sigmas * np.sqrt(power_kw2.T)


@cached_njit(fastmath={"reassoc", "contract"})
def _variances(
    maps: Floats, factor: Floats, feedback: bool, scratch: Floats, air_k2: Floats, power_kw2: Floats
) -> None:
    """Fill in the variances of air temperature and power, by building and time. A row of ``maps`` is one ETP model."""
    steps, errors = len(factor) - 1, factor.shape[1]
    air, mass = scratch[0], scratch[1]
    for building in range(len(maps)):
        air_keeps, air_from_mass, mass_from_air, mass_keeps = maps[building, :4]
        air_per_k, mass_per_k, air_per_kw, mass_per_kw, air_per_rise, mass_per_rise = maps[building, 4:]
        kw_per_k = -1 / air_per_kw if feedback else 0.0
        for error in range(errors):
            air[error] = mass[error] = 0
        for step in range(steps):
            air_sum, power_sum = 0.0, 0.0
            for error in range(errors):
                outdoor_k, rise_k = factor[step, error], factor[step + 1, error] - factor[step, error]
                air_k = air_keeps * air[error] + air_from_mass * mass[error] + air_per_k * outdoor_k
                mass_k = mass_from_air * air[error] + mass_keeps * mass[error] + mass_per_k * outdoor_k
                correction_kw = kw_per_k * air_k
                air_k += air_per_kw * correction_kw + air_per_rise * rise_k
                air[error], mass[error] = air_k, mass_k + mass_per_kw * correction_kw + mass_per_rise * rise_k
                air_sum += air_k**2
                power_sum += correction_kw**2
            air_k2[building, step + 1], power_kw2[building, step] = air_sum, power_sum
