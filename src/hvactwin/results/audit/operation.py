"""The audit's rules for commitment during the day, operating reserve, and what the fleets had available."""

import numpy as np

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable, read_csv, reading
from hvactwin.results.audit.supply import utility_solar_mw

# A call this small cannot be told from none.
METER_MW = 0.01


def available_mw(fleets: StepTable, sign: int) -> Array:
    """Of the capacity to raise (1) or to lower (-1): what the fleet reported, times the share of a call that came."""
    sold_mw, reported_mw = (
        (fleets["raise_capacity_mw"], fleets["most_mw"])
        if sign > 0
        else (fleets["lower_capacity_mw"], -fleets["least_mw"])
    )
    asked_mw, came_mw = ((sign * fleets[column]).clip(0) + METER_MW for column in ("called_mw", "delivered_mw"))
    return np.asarray(np.minimum(reported_mw.clip(0), sold_mw) * np.minimum(came_mw, asked_mw) / asked_mw)


def check_availability(block: StepBlock, breaches: Breaches) -> None:
    fleets = block.fleets
    for column, sign in (("raise_available_mw", 1), ("lower_available_mw", -1)):
        expected_mw = available_mw(fleets, sign)
        # Six decimals of a tiny call move its share by up to a ten-thousandth.
        slack_mw = 2e-4 * expected_mw
        breaches.between(
            "availability", fleets.axes, column, fleets[column], expected_mw - slack_mw, expected_mw + slack_mw
        )


class Operation:
    """Checks block after block, remembering the steps that the rules look back to."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        self.recommits = bool(run.setting("dispatch", "recommit_minutes", 0))
        self.notice_steps = np.ceil(run.unit("startup_notice_h") / run.step_h - 1e-6).astype(int)
        self.next_start_h: Array = np.zeros((0, len(run.units)))
        self.share: Array | None = None
        self.planned_share: Array = np.ones((1, len(run.units)))
        self.was_rising = np.ones(len(run.units), bool)
        self.wind_mw: Array = np.full((1, 1), np.inf)
        self.series_mw = None
        if run.setting("operating_reserve", "file", None):
            with reading("operating_reserve.csv"):
                self.series_mw = read_csv(run.folder / "operating_reserve.csv").set_index("time")

    def check(self, block: StepBlock, breaches: Breaches) -> None:
        units = block.generators
        if self.recommits:
            self._check_notice(units, breaches)
        elif not self.run.setting("plugins", "operator", None):
            breaches.equal(
                "commitment",
                units.axes,
                "online_share",
                units["online_share"],
                "the plan",
                units["planned_online_share"],
            )
        if not self.run.regulated:
            breaches.equal(
                "regulation", units.axes, "power_mw", units["power_mw"], "the set point", units["set_point_mw"]
            )
        check_availability(block, breaches)
        self._check_reserve(block, breaches)

    def _check_notice(self, units: StepTable, breaches: Breaches) -> None:
        """A start was ordered for its own step all through the notice before it. A day's plan is notice too."""
        share, known = units["online_share"], len(self.next_start_h)
        rising = np.diff(share, axis=0, prepend=share[:1] if self.share is None else self.share) > 1e-9
        begins = rising & ~np.vstack([self.was_rising, rising[:-1]])
        ordered_h = np.vstack([self.next_start_h, units["next_start_h"]])
        unannounced = np.zeros(share.shape, bool)
        for step, unit in np.argwhere(begins):
            before = np.arange(1, min(self.notice_steps[unit], known + step) + 1)
            said_h = ordered_h[known + step - before, unit]
            unannounced[step, unit] = ((said_h < 0) | (said_h > before * self.run.step_h + 1e-5)).any()
        unannounced &= ~(np.diff(units["planned_online_share"], axis=0, prepend=self.planned_share) > 1e-9)
        message = "starts without the startup_notice_h of {}"
        breaches.flag("start-up notice", units.axes, unannounced, message, self.run.unit("startup_notice_h"))
        self.share, self.planned_share, self.was_rising = share[-1:], units["planned_online_share"][-1:], rising[-1]
        self.next_start_h = ordered_h[len(ordered_h) - min(self.notice_steps.max(), len(ordered_h)) :]

    def _check_reserve(self, block: StepBlock, breaches: Breaches) -> None:
        """Units and fleets hold no more than they could give, and with the wind they make up what is not short."""
        run, units, fleets, system = self.run, block.generators, block.fleets, block.system
        response_h = run.setting("operating_reserve", "response_minutes", 0) / 60
        reach_mw = np.nan_to_num(run.unit("ramp_mw_per_h"), nan=1e12) * response_h
        share, set_mw = units["online_share"], units["set_point_mw"]
        # The operator counts on the wind and sun that it has metered, which under regulation is the step before's.
        now_mw = system["wind_mw"] + utility_solar_mw(system)
        wind_mw = np.vstack([self.wind_mw, now_mw[:-1]]) if run.regulated else now_mw
        self.wind_mw, from_wind_mw = now_mw[-1:], np.zeros(wind_mw.shape)
        for side, room_mw, capacity_mw in (
            (
                "up",
                share * run.unit("p_max_mw") - set_mw,
                fleets["lower_capacity_mw"] + fleets["called_mw"].clip(max=0),
            ),
            ("down", set_mw - share * run.unit("p_min_mw"), fleets["raise_capacity_mw"] - fleets["called_mw"].clip(0)),
        ):
            held, required_mw = f"reserve_{side}_mw", system[f"reserve_{side}_required_mw"]
            breaches.between(
                "operating reserve", units.axes, held, units[held], 0, np.minimum(room_mw.clip(0), reach_mw)
            )
            breaches.between("operating reserve", fleets.axes, held, fleets[held], 0, capacity_mw)
            from_wind_mw += (
                required_mw - system[f"reserve_{side}_short_mw"] - units.total(held) - fleets.total(held)
            ).clip(0)
            if not run.setting("plugins", "operator", None):
                least_mw = run.setting("operating_reserve", f"{side}_mw", 0) + self._from_file_mw(system, side)
                breaches.between(
                    "operating reserve", system.axes, f"reserve_{side}_required_mw", required_mw, least_mw, np.inf
                )
        breaches.between(
            "operating reserve", system.axes, "the reserve left to the wind", from_wind_mw, 0, wind_mw.clip(0)
        )

    def _from_file_mw(self, system: StepTable, side: str) -> Array | float:
        if self.series_mw is None:
            return 0.0
        with reading("operating_reserve.csv"):
            return np.asarray(self.series_mw[f"{side}_mw"].reindex(system.axes.times).to_numpy(float)[:, None])
