"""What is recorded of a simulated fleet: single buildings, the fleet at each step, and the day so far."""

from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.thermal import stored_kwh
from hvactwin.sims.models.homes import SimulatedFleet

_QUANTILES = {"min": 0, "p05": 0.05, "p50": 0.5, "p95": 0.95, "max": 1}


def building_rows(homes: SimulatedFleet, chosen: Ints, name: str) -> dict[str, Any]:
    """The rows of ``buildings.parquet`` for a step whose units have been set."""
    state, done = homes.controlled.plant.state, homes.controlled.done
    values = {
        "air_c": state.air_c,
        "mass_c": state.mass_c,
        "outdoor_c": np.full(len(state.air_c), float(homes.weather.outdoor_c)),
        "power_kw": done.power_kw,
        "air_gain_kw": homes.gain_kw,
        "mass_gain_kw": homes.gain_kw,
        "setpoint_c": homes.in_force_c,
        "runtime_share": done.runtime_share,
        "backup_kw": done.backup_kw,
        "starts": done.starts,
    }
    names = {
        "time": [homes.day.timestamp(homes.step)] * len(chosen),
        "id": homes.setup.fleet.id[chosen].tolist(),
        "fleet": [name] * len(chosen),
    }
    return names | {column: array[chosen] for column, array in values.items()}


def state_columns(homes: SimulatedFleet) -> dict[str, float]:
    """The columns of ``fleets.csv`` that tell how the true buildings stand at the step's start."""
    fleet, air_c, columns = homes.setup.fleet, homes.controlled.plant.state.air_c, {}
    for column, chosen in (
        ("outside_band_pct", homes.controlled.comfort.excursion_k > TOLERANCE_K),
        ("overridden_pct", homes.occupants.overriding),
        ("offline_pct", ~homes.link.online),
    ):
        columns[column] = 100 * float(np.average(chosen, weights=fleet.count))
    position = (air_c - homes.setpoint_c) / np.maximum(homes.band_k, EXCESS_K)
    for column, values in (("air_{}_c", air_c), ("band_position_{}", position)):
        levels = _quantiles(values, fleet.count)
        columns |= {column.format(label): level for label, level in zip(_QUANTILES, levels.tolist(), strict=True)}
    return columns


def _quantiles(values: Floats, count: Floats) -> Floats:
    shares = np.array(list(_QUANTILES.values()))
    if (count == count[0]).all():
        # A plain sort is several times faster than one that carries weights along.
        places = np.ceil(shares * len(values) - 1e-9).astype(int) - 1
        return np.asarray(np.sort(values)[places.clip(0)])
    return np.asarray(np.quantile(values, shares, weights=count, method="inverted_cdf"))


def day_totals(homes: SimulatedFleet) -> dict[str, float]:
    """The day's comfort and borrowed heat so far. Sums count each row for the buildings that it stands for."""
    fleet = homes.setup.fleet
    ours, theirs = homes.controlled.comfort, homes.alone.comfort
    air_kwh, mass_kwh = stored_kwh(fleet, homes.controlled.plant.state, homes.alone.plant.state)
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
