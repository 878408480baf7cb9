"""The audit's rules for commitment during the day, and for what the fleets had available."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.results.audit.breaches import Array, Breaches
from hvactwin.results.audit.files import RunFiles, StepBlock, StepTable

# A call this small cannot be told from none.
METER_MW = 0.01


def available_mw(fleets: StepTable, sign: int) -> Array:
    """The available capacity to raise (1) or lower (-1): as reported and sold, times the delivered share of a call."""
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
    """Checks commitment, start-up notice, regulation, availability and forced outages, block after block."""

    def __init__(self, run: RunFiles) -> None:
        self.run = run
        self.recommits = bool(run.setting("dispatch", "recommit_minutes", 0))
        self.notice_steps = np.ceil(run.unit("startup_notice_h") / run.step_h - 1e-6).astype(int)
        self.next_start_h: Array = np.zeros((0, len(run.units)))
        self.share: Array | None = None
        self.planned_share: Array = np.ones((1, len(run.units)))
        self.was_rising = np.ones(len(run.units), bool)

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
        self._check_outages(block, breaches)

    def _check_outages(self, block: StepBlock, breaches: Breaches) -> None:
        """Units are out when the scenario says so, and then give nothing. Drawn outages may come on top."""
        run, units, system = self.run, block.generators, block.system
        is_out, listed = units.optional("forced_out"), np.zeros(units["on"].shape)
        steps_s = np.array([datetime.fromisoformat(time).timestamp() for time in units.axes.times]) + 1e-3
        for outage in run.setting("grid", "outages", ()):
            start = datetime.fromisoformat(str(outage["start"]))
            since_s = steps_s - start.replace(tzinfo=start.tzinfo or ZoneInfo(run.summary["timezone"])).timestamp()
            listed[(since_s >= 0) & (since_s < 3600 * outage["hours"]), units.names.index(outage["generator"])] = 1
        most = 1 if run.setting("grid", "draw_outages", False) else listed
        breaches.between("outage", units.axes, "forced_out", is_out, listed, most)
        breaches.between("outage", units.axes, "online_share", units["online_share"], 0, 1 - is_out)
        total_mw = is_out @ run.unit("p_max_mw")[:, None]
        breaches.equal("totals", system.axes, "forced_out_mw", system.optional("forced_out_mw"), units.file, total_mw)

    def _check_notice(self, units: StepTable, breaches: Breaches) -> None:
        """Check that each start was in the day-ahead plan, or was on order throughout the unit's start-up notice."""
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
