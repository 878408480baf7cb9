"""A scenario with all its files read, checked and put on the simulation's steps."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet, Homes
from hvactwin.core.grid import Grid
from hvactwin.core.notices import Notice, warning_texts
from hvactwin.core.outages import FailingUnits
from hvactwin.core.profiles import ProfileKind
from hvactwin.core.weather import ErrorModel
from hvactwin.readers.series.operating_reserve import Product
from hvactwin.readers.series.resampling import Series
from hvactwin.scenarios.schema import Scenario


@dataclass(frozen=True)
class PowerDay:
    """One day's forecast and actual power: steps by sites."""

    day: Day
    forecast_mw: Floats
    actual_mw: Floats


@dataclass(frozen=True)
class ProfiledPlants:
    """Solar or hydro of one kind, with a site for each bus."""

    bus: Ints
    capacity_mw: Floats
    days: dict[date, PowerDay]


class DayWeather(NamedTuple):
    outdoor_forecast_c: Floats
    outdoor_actual_c: Floats | None
    ghi_w_per_m2: Floats


@dataclass(frozen=True)
class WeatherInputs:
    """One day's weather. Temperatures are at the step boundaries, and the irradiance is over the steps."""

    day: Day
    outdoor_forecast_c: Floats
    outdoor_actual_c: Floats | None  # None: drawn from the error model
    ghi_w_per_m2: Floats
    fleet_weather: dict[str, DayWeather] = field(default_factory=dict)  # of the fleets that have their own

    def at_fleet(self, name: str | None) -> Self:
        """These inputs with the named fleet's own weather, if it has any."""
        return replace(self, **self.fleet_weather[name]._asdict()) if name in self.fleet_weather else self


@dataclass(frozen=True, kw_only=True)
class DayInputs(WeatherInputs):
    """One day's weather, wind, load and reserve. The series' first axis is the steps."""

    wind_forecast_mw: Floats  # by farm
    wind_actual_mw: Floats
    wind_errors_mw: Floats  # earlier days by steps by farms: actual less forecast
    load_forecast_mw: Floats  # by zone
    load_actual_mw: Floats
    reserve_mw: dict[Product, Floats]  # the user's series


@dataclass(frozen=True)
class FleetCase:
    """Fleets and their weather, which is all that most callers need. Building ids are unique over all fleets."""

    scenario: Scenario
    folder: Path  # where the scenario file lies; plug-ins are imported from here too
    fleets: dict[str, Fleet]
    true_rows: dict[str, Fleet]  # empty, unless the simulated buildings come from a file of their own
    weather_error: ErrorModel
    days: tuple[WeatherInputs, ...]
    # What reading the files turned up.
    notices: tuple[Notice, ...] = ()
    input_hashes: dict[str, str] = field(default_factory=dict)
    series: dict[str, dict[str, Any]] = field(default_factory=dict)  # how each section's file was read
    weather_layout: str = ""
    weather_history: Series | None = None

    @cached_property
    def homes(self) -> dict[str, Homes]:
        """Each fleet's rows, expanded into the homes that are simulated and controlled. Offers use the rows."""
        return {name: Homes.of(fleet, self.scenario.twin.most_homes) for name, fleet in self.fleets.items()}

    @cached_property
    def true_homes(self) -> dict[str, Homes]:
        """The homes with the values of ``twin.true_file``, if any, before parameter errors are drawn."""
        return self.homes | {
            name: Homes.of(rows, self.scenario.twin.most_homes) for name, rows in self.true_rows.items()
        }

    @property
    def buildings(self) -> float:
        """How many buildings the fleets' rows stand for in all."""
        return float(sum(fleet.count.sum() for fleet in self.fleets.values()))

    @property
    def warnings(self) -> list[str]:
        return warning_texts(self.notices)

    @property
    def draws_parameters(self) -> bool:
        twin, fleets = self.scenario.twin, [homes.fleet for homes in self.true_homes.values()]
        return any(twin.parameter_error or (twin.fit_error and fleet.is_uncertain) for fleet in fleets)


@dataclass(frozen=True, kw_only=True)
class AdequacyCase(FleetCase):
    """Fleets and weather, with units, load and plants on one bus."""

    units: FailingUnits
    power: dict[str, list[PowerDay]]  # the total of each section of the scenario


@dataclass(frozen=True, kw_only=True)
class Case(FleetCase):
    """Fleets and weather, with a grid and its series. Buses are positions in ``grid.buses``."""

    days: tuple[DayInputs, ...]
    grid: Grid
    fleet_bus: dict[str, int]
    wind_bus: Ints
    wind_capacity_mw: Floats
    load_shares: Floats  # buses by zones; each zone sums to 1
    load_zones: dict[str, list[int]]
    # Every whole day that is known, by date: those before the run, its own, and the one after it.
    wind_days: dict[date, PowerDay]
    load_days: dict[date, PowerDay]
    profiled: dict[ProfileKind, ProfiledPlants]

    @property
    def load_includes_fleets(self) -> bool:
        return bool(self.scenario.load and self.scenario.load.includes_fleets)
