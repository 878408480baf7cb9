"""The buildings' mosaik adapter: one entity for each fleet, carrying arrays."""

from typing import Any

import numpy as np

from hvactwin.core import carrying
from hvactwin.core.arrays import Ints
from hvactwin.core.day import Day
from hvactwin.core.messages import Commands, Measurement
from hvactwin.runtime.stepping import APPLY, MEASURE, Entity, Inputs, Simulator, only
from hvactwin.sims.models.home_records import building_rows, day_totals, fleet_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, StepWeather


class Buildings(Entity):
    """Only ``measurement`` goes to a controller. The other outputs are the truth, for settlement and records."""

    attributes = ("weather", "commands", "measurement", "draw", "records", "standing", "closing")
    phases = (MEASURE, APPLY)
    closes_day = True

    def __init__(self, day: Day, name: str, plant: FleetSetup, recorded: Ints) -> None:
        self.day, self._name, self._recorded = day, name, recorded
        self._homes = SimulatedFleet(plant, day)
        self._moments = self._homes.steps(self._weather, self._commands)

    def _weather(self, step: int) -> StepWeather:
        weather = only(self._inputs, "weather")
        return StepWeather(weather["outdoor_c"], weather["ghi_w_per_m2"], weather.get("outdoor_rise_k", 0.0))

    def _commands(self, step: int, measured: Measurement) -> Commands:
        """A plain list or array is of powers."""
        given = only(self._inputs, "commands")
        return Commands.decode(given) if isinstance(given, dict) else Commands(np.array(given, dtype=float))

    def step(self, step: int, phase: int, inputs: Inputs) -> dict[str, Any]:
        self._inputs: Inputs = inputs
        homes, moment = self._homes, next(self._moments)
        if moment.units_set:
            records = {"buildings": building_rows(homes, self._recorded, self._name, self.day, moment)}
            return {"draw": fleet_columns(homes), "records": records}
        outputs: dict[str, Any] = {"measurement": moment.measured.encode(), "standing": day_totals(homes)}
        if step == self.day.steps:
            closing = carrying.under("carried", homes.state_at_midnight()) | {
                prefix + node: values
                for prefix, one in (("", homes.controlled), ("baseline_", homes.alone))
                for node, values in one.plant.state._asdict().items()
            }
            outputs["closing"] = closing
        return outputs


class BuildingSimulator(Simulator):
    entity = Buildings
