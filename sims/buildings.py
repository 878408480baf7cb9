"""The buildings' mosaik adapter: one entity for each fleet, carrying arrays."""

from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.messages import Measurement
from hvactwin.runtime.stepping import APPLY, MEASURE, Entity, Inputs, Simulator, only
from hvactwin.sims.models.home_records import building_rows, day_totals, fleet_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet


class Buildings(Entity):
    """Only ``measurement`` goes to a controller. The other outputs are the truth, for settlement and records."""

    attributes = ("weather", "commands", "measurement", "draw", "records", "standing", "closing")
    phases = (MEASURE, APPLY)
    closes_day = True

    def __init__(self, day: Day, name: str, plant: FleetSetup, recorded: Ints) -> None:
        self.day, self._name, self._recorded = day, name, recorded
        self._homes = SimulatedFleet(plant)
        self._moments = self._homes.steps(day.steps, self._weather, self._commands_kw)

    def _weather(self, step: int) -> tuple[float, float]:
        weather = only(self._inputs, "weather")
        return weather["outdoor_c"], weather["ghi_w_per_m2"]

    def _commands_kw(self, step: int, measured: Measurement) -> Floats:
        return np.array(only(self._inputs, "commands"), dtype=float)

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        self._inputs: Inputs = inputs
        homes, moment = self._homes, next(self._moments)
        if moment.units_set:
            records = {"buildings": building_rows(homes, self._recorded, self._name, self.day, moment)}
            return {"draw": fleet_columns(homes), "records": records}
        outputs: dict[str, Any] = {"measurement": moment.measured.encode(), "standing": day_totals(homes)}
        if step == self.day.steps:
            outputs["closing"] = {
                prefix + node: values.tolist()
                for prefix, model in (("", homes.buildings), ("baseline_", homes.thermostats))
                for node, values in model.state._asdict().items()
            }
        return outputs


class BuildingSimulator(Simulator):
    entity = Buildings
