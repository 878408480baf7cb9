"""What must hold for an operator to run a case's grid with its fleets. A schedule for a price needs none of it."""

from hvactwin.core.errors import InputError
from hvactwin.core.thermal import steady_kw
from hvactwin.scenarios.inputs.case import Case, DayInputs


def check_operable(case: Case) -> None:
    """Raise ``InputError`` if the fleets are too large for the grid, or their snap-back would come off its load."""
    if not case.fleets:
        return
    if case.load_includes_fleets and len(case.days) > 1 and not case.scenario.baselines_continue:
        raise InputError(
            "load.includes_fleets: over several days the fleets' baseline must run on, or their snap-back at midnight "
            "would come off the load. Set aggregation.baseline=continuous, with feedback and our own aggregator; or "
            "load.includes_fleets=false, if the load leaves the fleets out."
        )
    for inputs in case.days:
        _check_fleet_sizes(case, inputs)


def _check_fleet_sizes(case: Case, inputs: DayInputs) -> None:
    """Check the fleets' daily mean power against the load and the supply. The plan checks peaks and lines."""
    fleets_mw = 0.0  # the homes' thermal mass cannot change a day's mean much
    for name, fleet in case.fleets.items():
        weather = inputs.at_fleet(name)
        power_kw = steady_kw(fleet, float(weather.outdoor_forecast_c.mean()), float(weather.ghi_w_per_m2.mean()))
        fleets_mw += float(fleet.total_mw(power_kw))
    homes, day = sum(fleet.count.sum() for fleet in case.fleets.values()), inputs.day.date
    size = f"fleets: their {homes:,.0f} buildings draw a mean of about {fleets_mw:,.0f} MW on {day}"
    load_mw = inputs.load_forecast_mw.sum(axis=1).mean()
    if case.load_includes_fleets and fleets_mw > abs(load_mw):
        raise InputError(
            f"{size}, and load.file, which is taken to include them, has a mean of {load_mw:,.0f} MW. Lower their "
            "count, or set load.includes_fleets=false if the load leaves them out."
        )
    plants_mw = [inputs.wind_forecast_mw, *(one.days[day].forecast_mw for one in case.profiled.values())]
    supply_mw = case.grid.generators.p_max_mw.sum() + sum(mw.sum(axis=1).mean() for mw in plants_mw)
    if fleets_mw > supply_mw:
        raise InputError(
            f"{size}, and cannot be shed. All plants together can give {supply_mw:,.0f} MW. Lower their count, or "
            "choose a larger grid.case."
        )
