"""What an aggregator knows the day before, and the margins of the chance constraints (19)."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Literal

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import mean_day
from hvactwin.core.arrays import Floats
from hvactwin.core.basis import Basis
from hvactwin.core.equipment import ThermostatSpec
from hvactwin.core.fleet import Fleet
from hvactwin.core.thermal import State, ThermalModel, simulate

Ambiguity = Literal["moment", "unimodal", "gaussian"]


@dataclass(frozen=True)
class Outlook:
    """The expected weather, its spread, and how comfort is to be protected against it."""

    basis: Basis
    outdoor_c: Floats  # at step boundaries, with the forecast's known bias removed
    ghi_w_per_m2: Floats
    error_factor_k: Floats  # step boundaries by independent errors of unit variance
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
    """Standard deviations beyond the mean that every law of the family exceeds with at most this risk.

    ``moment`` is Cantelli's bound; ``unimodal`` is the one-sided Vysochanskij-Petunin bound.
    """
    if ambiguity == "gaussian":
        return NormalDist().inv_cdf(1 - risk)
    if ambiguity == "moment":
        return float(np.sqrt((1 - risk) / risk))
    return float(np.sqrt(4 / (9 * risk) - 1 if risk <= 1 / 6 else 3 * (1 - risk) / (1 + 3 * risk)))


def margins(model: ThermalModel, outlook: Outlook) -> tuple[Floats, Floats]:
    """Margins on temperature (K, at step boundaries) and on power (kW, over steps); time by buildings.

    Each independent error is sent through the buildings. Open loop it ends up in the air temperature.
    With feedback the unit cancels it, so it ends up in the power, and the band keeps only the guard.
    """
    factor = outlook.error_factor_k[:, outlook.error_factor_k.any(axis=0), None]
    steps, buildings = len(factor) - 1, len(model.fleet)
    air_k, power_kw = np.zeros((steps + 1, buildings)), np.zeros((steps, buildings))
    nothing = np.zeros((factor.shape[1], buildings))
    state = State(nothing, nothing)
    for step in range(steps):
        drift = model.drift(state, State(*(model.per_outdoor[:, None] * factor[step])))
        correction_kw = model.power_to_reach_kw(drift, 0.0) if outlook.feedback else nothing
        state = model.finish(drift, correction_kw, factor[step + 1] - factor[step])
        air_k[step + 1] = np.einsum("eb,eb->b", state.air_c, state.air_c)
        power_kw[step] = np.einsum("eb,eb->b", correction_kw, correction_kw)
    return outlook.sigmas * np.sqrt(air_k) + outlook.guard_k, outlook.sigmas * np.sqrt(power_kw)
