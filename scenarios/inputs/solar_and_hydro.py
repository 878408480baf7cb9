"""A scenario's solar and hydro: read as wind is, and added up at each bus."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.grid import Grid
from hvactwin.core.profiles import ProfileKind, Profiles
from hvactwin.core.weather import ErrorModel, between_hours
from hvactwin.readers.findings import Findings
from hvactwin.scenarios.inputs import wind_and_load
from hvactwin.scenarios.inputs.case import Case, PowerDay, ProfiledPlants
from hvactwin.scenarios.inputs.wind_and_load import FEWEST_HISTORY_DAYS, MODEL_CORRELATION_HOURS, has_errors, resampled
from hvactwin.scenarios.schema import Scenario

# Without a history, the errors' standard deviation as a share of the forecast: an assumption, which a warning names.
SIGMA_SHARE: dict[ProfileKind, float] = {"solar": 0.15, "rooftop": 0.15, "hydro": 0.02}
# Daylight is when the sun shone on any of so many earlier days, or is forecast to.
_DAYLIGHT_DAYS = 7
_NIGHT_SHARE = 0.05


def load_plants(
    kind: ProfileKind, scenario: Scenario, days: Sequence[Day], grid: Grid, findings: Findings
) -> ProfiledPlants:
    source, local = getattr(scenario, kind), Findings(notices=findings.notices)
    power = wind_and_load.load_power(
        kind,
        source,
        days,
        wind_and_load.kept_days_of(scenario),
        findings,
        True,
        scenario.twin.exact_forecasts,
        scenario.ask_in_doubt,
    )
    bus, site = np.unique(wind_and_load.plant_buses(kind, source, power.names, grid, local), return_inverse=True)
    if local.problems:
        raise local.error()

    def at_buses(by_plant: Floats) -> Floats:
        return np.stack([by_plant[..., site == one].sum(axis=-1) for one in range(len(bus))], axis=-1)

    if (
        len(power.history) < FEWEST_HISTORY_DAYS
        and scenario.needs_background
        and has_errors(power.by_date().values()).any()
    ):
        findings.warn(
            "stand-in",
            f"{kind}.file: holds {len(power.history)} whole earlier day(s). Until its history has "
            f"{FEWEST_HISTORY_DAYS}, the operator takes its errors to be Gaussian, {SIGMA_SHARE[kind]:.0%} of the "
            "forecast. Add earlier days to use its own.",
        )
    first = power.days[0]
    at_night = np.abs(first.day.instants_h[:-1] - 13) > 10
    if kind != "hydro" and first.forecast_mw[at_night].sum() > _NIGHT_SHARE * first.forecast_mw.sum():
        findings.warn("clock", f"{source.file}: the sun shines around midnight. Check {kind}.timezone.")
    known = {
        date: PowerDay(one.day, at_buses(one.forecast_mw), at_buses(one.actual_mw))
        for date, one in power.by_date().items()
    }
    return ProfiledPlants(bus, at_buses(wind_and_load.capacity_mw(kind, source, power, findings)), known)


def actual_sites_mw(case: Case, day: Day) -> Floats | None:
    """A day's actual solar and hydro power, steps by the sites of all kinds. None if there are none."""
    found = [plants.days[day.date].actual_mw for plants in case.profiled.values()]
    return np.hstack(found) if found else None


def at_midnight_mw(case: Case, day: Day) -> Floats | None:
    """Each site's actual power in the last step of the day before, or else in the day's own first step."""
    yesterday = day.date - timedelta(days=1)
    found = [
        one.days[yesterday].actual_mw[-1] if yesterday in one.days else one.days[day.date].actual_mw[0]
        for one in case.profiled.values()
    ]
    return np.concatenate(found) if found else None


def profiles_for(case: Case, day: Day, paired: Sequence[Day | None], random: np.random.Generator) -> Profiles | None:
    """The operator's ``Profiles`` for a day. ``paired`` are the days of the wind's errors, or None where drawn."""
    if not case.profiled:
        return None
    by_kind = [_known(kind, plants, day, paired, random) for kind, plants in case.profiled.items()]
    kinds = tuple(kind for kind, plants in case.profiled.items() for _ in plants.bus)
    bus = np.concatenate([plants.bus for plants in case.profiled.values()])
    return Profiles(kinds, bus, *(np.concatenate(parts, axis=-1) for parts in zip(*by_kind, strict=True)))


def _known(
    kind: ProfileKind, plants: ProfiledPlants, day: Day, paired: Sequence[Day | None], random: np.random.Generator
) -> tuple[Floats, ...]:
    """The fields of ``Profiles`` from ``most_mw`` on."""
    forecast_mw = plants.days[day.date].forecast_mw
    earlier = [one for date, one in plants.days.items() if date < day.date]
    if len(earlier) >= FEWEST_HISTORY_DAYS:
        spare = [earlier[-1 - number % len(earlier)] for number in range(len(paired))]
        chosen = [plants.days.get(one.date, other) if one else other for one, other in zip(paired, spare, strict=True)]
        forecasts_mw = np.array([resampled(one.forecast_mw, day.steps) for one in chosen])
        errors_mw = np.array([resampled(one.actual_mw, day.steps) for one in chosen]) - forecasts_mw
    else:
        model = ErrorModel.correlated(SIGMA_SHARE[kind], MODEL_CORRELATION_HOURS)
        middles = between_hours(day.instants_h[:-1] + day.step_h / 2)
        forecasts_mw = np.array([forecast_mw] * len(paired))
        shares = np.array([middles @ model.draw_k(random) for _ in paired])
        errors_mw = shares[..., None] * forecasts_mw * has_errors(plants.days.values())
    shone_mw = sum(resampled(one.actual_mw, day.steps) for one in earlier[-_DAYLIGHT_DAYS:])
    possible = (forecast_mw + shone_mw > 0) | (kind == "hydro")
    tomorrow = plants.days.get(day.date + timedelta(days=1), plants.days[day.date])
    return (
        possible * plants.capacity_mw,
        forecast_mw,
        resampled(tomorrow.forecast_mw, day.steps),
        forecasts_mw,
        errors_mw,
    )
