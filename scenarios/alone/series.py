"""Weather, and wind and load, played from their files."""

from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError, RunError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.power_columns import Kind
from hvactwin.runtime.stepping import Inputs
from hvactwin.scenarios.alone.base import CalendarSimulator, Model, pass_on
from hvactwin.scenarios.file_keys import PowerKeys, SiteWeatherKeys
from hvactwin.scenarios.inputs.settings import OF_ONE_FILE, read_settings, scenario_file
from hvactwin.scenarios.inputs.weather import load_weather, with_sun, zone_of_weather
from hvactwin.scenarios.inputs.wind_and_load import load_power

WEATHER_OUTPUTS = ("outdoor_c", "outdoor_forecast_c", "outdoor_rise_k", "ghi_w_per_m2")
POWER_OUTPUTS = ("power_mw", "forecast_mw")
KINDS: dict[str, Kind] = {"Wind": "wind", "Load": "load", "Solar": "solar"}


class _Player(CalendarSimulator):
    """Holds each entity's outputs for all of its days, and one step more for a world that ends on midnight."""

    def __init__(self, models: dict[str, dict[str, Any]]) -> None:
        super().__init__(models)
        self._series: dict[str, dict[str, Floats]] = {}
        self._row = -1

    def _section(self, model: type[Model], section: str, given: dict[str, Any]) -> Model:
        """Validate an entity's parameters. If they name a ``scenario``, its ``section`` supplies the missing keys."""
        if (scenario := given.pop("scenario", None)) is not None:
            settings = read_settings(scenario_file(scenario), {}, Findings())
            self.take_zone(settings.get("time", {}).get("timezone"))
            lent = settings.get(section, {})
            stale = {*OF_ONE_FILE, "timezone"} if "file" in given else set()
            given = {name: value for name, value in lent.items() if name in model.model_fields.keys() - stale} | given
        return self.keys(model, given)

    def _add(self, model: str, series: dict[str, Floats], name: str = "") -> dict[str, Any]:
        eid = f"{model}-{len(self._series)}"
        self._series[eid] = {attribute: np.r_[values, values[-1]] for attribute, values in series.items()}
        return {"eid": eid, "type": model, "extra_info": {"name": name}}

    def advance(self, day: int, step: int, inputs: dict[str, Inputs]) -> None:
        self._row += 1
        if day >= self.time.days and step:
            raise RunError(f"{self.sid}: was started with days={self.time.days}, but mosaik runs longer. Raise days.")

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, float]]:
        return {eid: {name: float(self._series[eid][name][self._row]) for name in outputs[eid]} for eid in outputs}


class WeatherPlayer(_Player):
    def __init__(self) -> None:
        params = ["scenario", *SiteWeatherKeys.model_fields]
        super().__init__({"Weather": {"public": True, "params": params, "attrs": list(WEATHER_OUTPUTS)}})
        self._sunless: dict[str, InputError] = {}  # a fault only in a world that asks for the sun

    def create(self, num: int, model: str, **given: Any) -> list[dict[str, Any]]:
        keys, findings = self._section(SiteWeatherKeys, "weather", given), Findings()
        self.take_zone(None if self.has_zone else zone_of_weather(keys, self.time.start))
        weather = load_weather("weather", keys, [self.day(index) for index in range(self.time.days)], findings)
        days = list((findings.attempt(with_sun, weather, findings) or weather).days.values())
        pass_on(findings)
        forecast_c = np.concatenate([*(one[:-1] for one, _, _ in days), days[-1][0][-1:]])
        felt = [forecast if actual is None else actual for forecast, actual, _ in days]
        outdoor_c = np.concatenate([*(one[:-1] for one in felt), felt[-1][-1:]])
        values = outdoor_c, forecast_c, np.diff(outdoor_c), np.concatenate([ghi for _, _, ghi in days])
        entities = [self._add(model, dict(zip(WEATHER_OUTPUTS, values, strict=True))) for _ in range(num)]
        self._sunless |= {entity["eid"]: findings.error() for entity in entities if findings.problems}
        return entities

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, float]]:
        for eid, why in self._sunless.items():
            if "ghi_w_per_m2" in outputs.get(eid, ()):
                raise why
        return super().get_data(outputs)


class PowerPlayer(_Player):
    """Plays wind, load or solar. An entity is the sum of its file's curves, and has a child ``Curve`` for each."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["scenario", *PowerKeys.model_fields], "attrs": list(POWER_OUTPUTS)}
        super().__init__(dict.fromkeys(KINDS, model) | {"Curve": model | {"public": False, "params": []}})

    def create(self, num: int, model: str, **given: Any) -> list[dict[str, Any]]:
        if num != 1:
            raise InputError(f"{self.sid}: create one {model} at a time.")
        keys, findings = self._section(PowerKeys, KINDS[model], given), Findings()
        days = [self.day(index) for index in range(self.time.days)]
        power = load_power(KINDS[model], keys, days, 0, findings, asks=True)
        pass_on(findings)
        by_curve = {
            "power_mw": np.concatenate([day.actual_mw for day in power.days]),
            "forecast_mw": np.concatenate([day.forecast_mw for day in power.days]),
        }
        whole = self._add(model, {attribute: mw.sum(axis=1) for attribute, mw in by_curve.items()})
        children = [
            self._add("Curve", {attribute: mw[:, place] for attribute, mw in by_curve.items()}, name)
            for place, name in enumerate(power.names)
        ]
        return [whole | {"children": children}]
