"""A scenario with all its files read, checked and put on the simulation's steps."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.fleet import Fleet, Homes
from hvactwin.core.grid import Grid
from hvactwin.core.notices import Notice, warning_texts
from hvactwin.core.profiles import ProfileKind
from hvactwin.core.weather import ErrorModel
from hvactwin.scenarios.schema import Scenario


@dataclass(frozen=True)
class PowerDay:
    """Steps by sites."""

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
class DayInputs:
    """One day's series. Time is the first axis: step boundaries for temperatures, steps for the rest."""

    day: Day
    outdoor_forecast_c: Floats
    outdoor_actual_c: Floats | None  # None: drawn from the error model
    ghi_w_per_m2: Floats
    wind_forecast_mw: Floats  # steps by farms
    wind_actual_mw: Floats
    wind_errors_mw: Floats  # earlier days by steps by farms: actual less forecast
    load_forecast_mw: Floats  # steps by zones
    load_actual_mw: Floats
    reserve_mw: Floats  # the user's series: steps by (up, down)
    fleet_weather: dict[str, DayWeather] = field(default_factory=dict)  # of the fleets that have their own

    def at_fleet(self, name: str | None) -> Self:
        """With that fleet's weather."""
        return replace(self, **self.fleet_weather[name]._asdict()) if name in self.fleet_weather else self


@dataclass(frozen=True)
class Case:
    """Buses are positions in ``grid.buses``. Building ids are unique over all fleets."""

    scenario: Scenario
    folder: Path  # where the scenario file lies; plug-ins are imported from here too
    grid: Grid
    fleets: dict[str, Fleet]
    fleet_bus: dict[str, int]
    wind_bus: Ints
    wind_capacity_mw: Floats
    load_shares: Floats  # buses by zones; each zone sums to 1
    weather_error: ErrorModel
    days: tuple[DayInputs, ...]
    notices: tuple[Notice, ...]
    input_hashes: dict[str, str]
    # Every whole day that is known, by date: those before the run, its own, and the one after it.
    wind_days: dict[date, PowerDay]
    load_days: dict[date, PowerDay]
    true_rows: dict[str, Fleet]  # empty, unless the simulated buildings come from a file of their own
    profiled: dict[ProfileKind, ProfiledPlants]

    @cached_property
    def homes(self) -> dict[str, Homes]:
        """What is simulated and controlled of each fleet. Offers are made from its rows."""
        return {name: Homes.of(fleet, self.scenario.twin.most_homes) for name, fleet in self.fleets.items()}

    @cached_property
    def true_homes(self) -> dict[str, Homes]:
        """Before any errors are drawn."""
        return self.homes | {
            name: Homes.of(rows, self.scenario.twin.most_homes) for name, rows in self.true_rows.items()
        }

    @property
    def warnings(self) -> list[str]:
        return warning_texts(self.notices)

    @property
    def draws_parameters(self) -> bool:
        twin, fleets = self.scenario.twin, [homes.fleet for homes in self.true_homes.values()]
        return any(twin.parameter_error or (twin.fit_error and fleet.is_uncertain) for fleet in fleets)
