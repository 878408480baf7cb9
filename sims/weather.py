"""The outdoor temperature that the buildings really feel."""

from dataclasses import dataclass
from typing import Any

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.runtime.stepping import Entity, Inputs, Simulator


@dataclass
class Weather(Entity):
    """Plays a day's weather. Other simulators may add to the temperature through ``extra_outdoor_k``."""

    day: Day
    forecast_c: Floats
    actual_c: Floats
    ghi_w_per_m2: Floats

    attributes = ("extra_outdoor_k", "weather")
    closes_day = True

    def step(self, step: int, inputs: Inputs) -> dict[str, Any]:
        weather = {
            "outdoor_c": float(self.actual_c[step] + sum(inputs.get("extra_outdoor_k", {}).values())),
            "outdoor_forecast_c": float(self.forecast_c[step]),
            "outdoor_rise_k": float(self.actual_c[min(step + 1, self.day.steps)] - self.actual_c[step]),
            "ghi_w_per_m2": float(self.ghi_w_per_m2[min(step, self.day.steps - 1)]),
        }
        return {"weather": weather}


class WeatherSimulator(Simulator):
    entity = Weather
