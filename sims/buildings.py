"""The buildings' mosaik adapter: one entity for each fleet, carrying arrays."""

from typing import Any

from hvactwin.core.arrays import Ints
from hvactwin.core.day import Day
from hvactwin.core.messages import Commands
from hvactwin.runtime.stepping import Entity, Inputs, Simulator, only
from hvactwin.sims.models.home_records import building_rows, day_totals, state_columns
from hvactwin.sims.models.homes import FleetSetup, SimulatedFleet, StepWeather
from hvactwin.sims.models.scores import flow_columns


class Buildings(Entity):
    """One fleet's buildings, which are measured in ``step``, and take their commands in ``act``.

    Only ``measurement`` goes to a controller. The other outputs are the truth, for settlement and records.
    """

    attributes = ("weather", "commands", "measurement", "draw", "records", "standing", "closing")
    closes_day = True

    def __init__(self, day: Day, name: str, plant: FleetSetup, recorded: Ints) -> None:
        self.day, self._name, self._recorded, self._homes = day, name, recorded, SimulatedFleet(plant, day)

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        homes, weather = self._homes, only(inputs, "weather")
        measured = homes.measure(step, StepWeather(*(weather[name] for name in StepWeather._fields)))
        closing = homes.closing() if step == self.day.steps else None
        return {"measurement": measured.encode(), "standing": day_totals(homes), "closing": closing}

    def act(self, step: int, inputs: Inputs) -> dict[str, Any]:
        homes = self._homes
        homes.apply(Commands.decode(only(inputs, "commands")))
        draw = {column: float(value) for column, value in flow_columns(homes).items()} | state_columns(homes)
        return {"draw": draw, "records": {"buildings": building_rows(homes, self._recorded, self._name)}}


class BuildingSimulator(Simulator):
    entity = Buildings
