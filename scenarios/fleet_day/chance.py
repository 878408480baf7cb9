"""The random draws of the simulated world, from a scenario's seed. No controller may know them."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.fleet import Fleet
from hvactwin.core.weather import between_hours
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.sims.models.homes import with_fit_error, with_parameter_error


def seed_for(case: FleetCase, purpose: str, *numbers: int) -> tuple[int, ...]:
    """The seed of one purpose's random stream. Each has its own, so that changing one leaves the others alone."""
    return case.scenario.seed, zlib.crc32(purpose.encode()), *numbers


def true_fleet(case: FleetCase, name: str) -> Fleet:
    redrawn = redraws(case, name)
    return redrawn(0) if redrawn else _mistaken_fleet(case, name)


def _mistaken_fleet(case: FleetCase, name: str) -> Fleet:
    random = np.random.default_rng(seed_for(case, f"parameters of {name}"))
    return with_parameter_error(case.true_homes[name].fleet, case.scenario.twin.parameter_error, random)


def redraws(case: FleetCase, name: str) -> Callable[[int], Fleet] | None:
    """A function from a sample's number to its true buildings, or None without fit errors. A run is sample 0."""
    if not (case.scenario.twin.fit_error and case.true_homes[name].fleet.is_uncertain):
        return None
    seed = seed_for(case, f"fits of {name}")
    return partial(with_fit_error, _mistaken_fleet(case, name), case.scenario.twin.fit_error, seed)


def actual_outdoor_c(case: FleetCase, index: int, fleet: str | None = None) -> Floats:
    """A file's outcomes, or else the forecast plus a drawn error. Fleets with weather of their own share that error."""
    main, own = case.days[index], case.days[index].at_fleet(fleet)
    if own.outdoor_actual_c is not None:
        return own.outdoor_actual_c
    if main.outdoor_actual_c is not None:
        return own.outdoor_forecast_c + main.outdoor_actual_c - main.outdoor_forecast_c
    return np.asarray(own.outdoor_forecast_c + next(islice(drawn_errors_k(case), index, None)))


def drawn_errors_k(case: FleetCase) -> Iterator[Floats]:
    """Yield each day's error of the weather forecast. It goes on from where the day before ended."""
    at_midnight_k = None
    for inputs in case.days:
        random = np.random.default_rng(seed_for(case, "weather", inputs.day.date.toordinal()))
        error_k = between_hours(inputs.day.instants_h) @ case.weather_error.draw_k(random, at_midnight_k)
        at_midnight_k = float(error_k[-1])
        yield error_k
