"""The building simulator: one entity for each fleet, carrying arrays."""

from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.comfort import EXCESS_K, TOLERANCE_K
from hvactwin.core.day import Day
from hvactwin.core.thermal import node_gain_kw, stored_kwh
from hvactwin.sims.plant import Plant, PlantSetup
from hvactwin.stepping import APPLY, MEASURE, Inputs, Part, Simulator, only

_QUANTILES = {"min": 0, "p05": 0.05, "p50": 0.5, "p95": 0.95, "max": 1}


class Buildings(Part):
    """Only ``measurement`` goes to a controller. The other outputs are the truth, for settlement and records."""

    attributes = ("weather", "commands", "measurement", "draw", "records", "standing", "closing")
    phases = (MEASURE, APPLY)
    closes_day = True

    def __init__(self, day: Day, name: str, plant: PlantSetup, recorded: Ints) -> None:
        self.day, self._name, self._recorded = day, name, recorded
        self._fleet, self._plant = plant.fleet, Plant(plant)

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        plant, weather = self._plant, only(inputs, "weather")
        if phase == APPLY:
            outdoor_c, ghi_w_per_m2 = weather["outdoor_c"], weather["ghi_w_per_m2"]
            plant.apply(np.array(only(inputs, "commands"), dtype=float), outdoor_c, ghi_w_per_m2)
            rows = building_rows(plant, self._recorded, self._name, self.day.timestamp(step), outdoor_c, ghi_w_per_m2)
            return {"draw": self._draw(), "records": {"buildings": rows}}
        outputs: dict[str, Any] = {
            "measurement": plant.measure(weather["outdoor_c"]).encode(),
            "standing": standing(plant),
        }
        if step == self.day.steps:
            outputs["closing"] = {key: node.tolist() for key, node in plant.buildings.state._asdict().items()}
        return outputs

    def _draw(self) -> dict[str, float]:
        fleet, plant, air_c = self._fleet, self._plant, self._plant.buildings.state.air_c
        draw = {
            "power_mw": float(fleet.total_mw(plant.power_kw)),
            "baseline_mw": float(fleet.total_mw(plant.baseline_kw)),
            "outside_band_pct": 100 * float(np.average(plant.comfort.excursion_k > TOLERANCE_K, weights=fleet.count)),
        }
        position = (air_c - fleet.setpoint_c) / np.maximum(fleet.band_k, EXCESS_K)
        for column, values in (("air_{}_c", air_c), ("band_position_{}", position)):
            levels = np.quantile(values, list(_QUANTILES.values()), weights=fleet.count, method="inverted_cdf")
            draw |= {column.format(label): level for label, level in zip(_QUANTILES, levels.tolist(), strict=True)}
        return draw


def building_rows(
    plant: Plant, chosen: Ints, name: str, time: str, outdoor_c: float, ghi_w_per_m2: float
) -> dict[str, list[Any]]:
    fleet, state = plant.setup.fleet, plant.buildings.state
    gain_kw = node_gain_kw(fleet, ghi_w_per_m2)[chosen].tolist()
    return {
        "time": [time] * len(chosen),
        "id": fleet.id[chosen].tolist(),
        "fleet": [name] * len(chosen),
        "air_c": state.air_c[chosen].tolist(),
        "mass_c": state.mass_c[chosen].tolist(),
        "outdoor_c": [outdoor_c] * len(chosen),
        "power_kw": plant.power_kw[chosen].tolist(),
        "air_gain_kw": gain_kw,
        "mass_gain_kw": gain_kw,
    }


def standing(plant: Plant) -> dict[str, float]:
    """The day so far, over every building. Sums count each row for the buildings that it stands for."""
    fleet = plant.setup.fleet
    ours, theirs = plant.comfort, plant.thermostat_comfort
    air_kwh, mass_kwh = stored_kwh(fleet, plant.buildings.state, plant.thermostats.state)
    sums: dict[str, Floats] = {
        "building_days": np.ones(len(fleet)),
        "discomfort_kh": ours.discomfort_kh,
        "thermostat_discomfort_kh": theirs.discomfort_kh,
        "excess_discomfort_kh": np.maximum(ours.discomfort_kh - theirs.discomfort_kh, 0),
        "excess_days": (plant.worst_excess_k > EXCESS_K) * 1.0,
        "borrowed_mwh": -(air_kwh + mass_kwh) / 1000,
    }
    return {key: float(values @ fleet.count) for key, values in sums.items()} | {
        "worst_excursion_k": float(ours.worst_k.max()),
        "thermostat_worst_excursion_k": float(theirs.worst_k.max()),
    }


class BuildingSimulator(Simulator):
    part = Buildings
