"""What is recorded of a simulated fleet: single buildings, the fleet at each step, and the day so far."""

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.day import Day
from hvactwin.core.thermal import node_gain_kw, stored_kwh
from hvactwin.results.tables import Columns
from hvactwin.sims.models.homes import Moment, SimulatedFleet

_QUANTILES = {"min": 0, "p05": 0.05, "p50": 0.5, "p95": 0.95, "max": 1}


def building_rows(homes: SimulatedFleet, chosen: Ints, name: str, day: Day, moment: Moment) -> Columns:
    """The rows of ``buildings.parquet`` for a step whose units have been set."""
    fleet, state = homes.setup.fleet, homes.buildings.state
    gain_kw = node_gain_kw(fleet, homes.ghi_w_per_m2)[chosen].tolist()
    return {
        "time": [day.timestamp(moment.step)] * len(chosen),
        "id": fleet.id[chosen].tolist(),
        "fleet": [name] * len(chosen),
        "air_c": state.air_c[chosen].tolist(),
        "mass_c": state.mass_c[chosen].tolist(),
        "outdoor_c": [float(moment.measured.outdoor_c)] * len(chosen),
        "power_kw": homes.power_kw[chosen].tolist(),
        "air_gain_kw": gain_kw,
        "mass_gain_kw": gain_kw,
    }


def fleet_columns(homes: SimulatedFleet) -> dict[str, float]:
    """The columns of ``fleets.csv`` that only the true buildings can give."""
    fleet, air_c = homes.setup.fleet, homes.buildings.state.air_c
    columns = {
        "power_mw": float(fleet.total_mw(homes.power_kw)),
        "baseline_mw": float(fleet.total_mw(homes.baseline_kw)),
        "outside_band_pct": 100 * float(np.average(homes.comfort.excursion_k > TOLERANCE_K, weights=fleet.count)),
    }
    position = (air_c - fleet.setpoint_c) / np.maximum(fleet.band_k, EXCESS_K)
    for column, values in (("air_{}_c", air_c), ("band_position_{}", position)):
        levels = np.quantile(values, list(_QUANTILES.values()), weights=fleet.count, method="inverted_cdf")
        columns |= {column.format(label): level for label, level in zip(_QUANTILES, levels.tolist(), strict=True)}
    return columns


def day_totals(homes: SimulatedFleet) -> dict[str, float]:
    """The day so far, over every building. Sums count each row for the buildings that it stands for."""
    fleet = homes.setup.fleet
    ours, theirs = homes.comfort, homes.thermostat_comfort
    air_kwh, mass_kwh = stored_kwh(fleet, homes.buildings.state, homes.thermostats.state)
    sums: dict[str, Floats] = {
        "building_days": np.ones(len(fleet)),
        "discomfort_kh": ours.discomfort_kh,
        "thermostat_discomfort_kh": theirs.discomfort_kh,
        "excess_discomfort_kh": np.maximum(ours.discomfort_kh - theirs.discomfort_kh, 0),
        "excess_days": (homes.worst_excess_k > EXCESS_K) * 1.0,
        "borrowed_mwh": -(air_kwh + mass_kwh) / 1000,
    }
    return {key: float(values @ fleet.count) for key, values in sums.items()} | {
        "worst_excursion_k": float(ours.worst_k.max()),
        "thermostat_worst_excursion_k": float(theirs.worst_k.max()),
    }
