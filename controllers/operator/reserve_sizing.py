"""How much operating reserve the system needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hvactwin.controllers.operator.forecasts import Forecaster
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions, System

_WIND_LEVELS = 5


class Needs(NamedTuple):
    """In MW, for each row of some conditions."""

    up_mw: Floats  # within the response time
    down_mw: Floats
    regulation_mw: Floats  # upward, within a step: before any fleet can be called


class _Surprises:
    """By how much the net load missed its prediction, one lead ahead, on earlier days.

    The misses are small in calm weather and large in between, so each is divided by the mean size of those at
    its level of wind. A quantile of all these ratios is steadier than one for each level. Solar counts as wind here.
    """

    def __init__(self, forecaster: Forecaster, lead: int, coverage: float) -> None:
        wind_mw, came_wind_mw = forecaster.renewables_hindcast_mw(lead)
        load_mw, came_load_mw = forecaster.load.hindcast_mw(lead)
        missed_mw = (came_load_mw - load_mw) - (came_wind_mw - wind_mw)
        level = np.minimum(_WIND_LEVELS * np.sqrt(wind_mw.clip(0) / max(wind_mw.max(), 1e-9)), _WIND_LEVELS - 1).astype(
            int
        )
        seen = np.unique(level)
        self._levels_mw = np.array([wind_mw[level == one].mean() for one in seen])
        self._sizes_mw = np.array([np.abs(missed_mw[level == one]).mean() for one in seen])
        ratios = missed_mw / np.maximum(self._size_mw(wind_mw), 1e-9)
        self._ratio = max(float(np.quantile(ratios, coverage)), 0)
        # Wind that rises can be curtailed where it rises, so only the load's misses need reserve downward.
        self._load_up_mw, self.down_mw = (
            max(float(np.quantile(sign * (came_load_mw - load_mw), coverage)), 0) for sign in (1, -1)
        )

    def _size_mw(self, wind_mw: Floats) -> Floats:
        return np.asarray(np.interp(wind_mw, self._levels_mw, self._sizes_mw))

    def up_mw(self, wind_mw: Floats) -> Floats:
        """No more wind can be lost than blows."""
        return np.asarray(np.minimum(self._ratio * self._size_mw(wind_mw), wind_mw + self._load_up_mw))


class NetLoadMisses:
    """How far the load, less wind and sun, may pass its prediction. On a large grid the three seldom fail at once."""

    def __init__(self, system: System, forecaster: Forecaster, steps_ahead: Ints) -> None:
        leads, self._sunny = steps_ahead + system.rules.meters_at_start, system.sites_of("solar", "rooftop")
        self._surprises = [_Surprises(forecaster, lead, system.rules.coverage) if lead else None for lead in leads]

    def worst_mw(self, expected: Conditions) -> Floats:
        """``expected`` has a row for each of ``steps_ahead``."""
        levels_mw = expected.wind_mw.sum(axis=1) + expected.profile_mw @ self._sunny
        return np.array([one.up_mw(mw) if one else 0.0 for one, mw in zip(self._surprises, levels_mw, strict=True)])


class Requirement:
    def __init__(self, system: System) -> None:
        rule, coverage = system.rules.reserve, system.rules.coverage
        assert rule is not None
        self._rule, self._within_response, self._within_step = rule, None, None
        self._sunny = system.sites_of("solar", "rooftop")
        if rule.from_errors or rule.regulation_from_errors:
            forecaster = Forecaster(system)
            if rule.from_errors:
                self._within_response = _Surprises(forecaster, system.basis.day.steps_in(rule.response_h), coverage)
            if system.rules.meters_at_start:
                self._within_step = _Surprises(forecaster, 1, coverage)

    def needs(self, conditions: Conditions, given_mw: Callable[[Floats], Floats]) -> Needs:
        """``given_mw`` puts a series over the day's steps on the rows of ``conditions``."""
        rule, wind_mw = self._rule, conditions.wind_mw.sum(axis=1)
        load_mw = conditions.load_mw.sum(axis=1) + conditions.hvac_mw.sum(axis=1)
        shares_mw = rule.load_share * np.maximum(load_mw, 0) + rule.wind_share * wind_mw
        up_mw, down_mw = shares_mw + given_mw(rule.up_mw), shares_mw + given_mw(rule.down_mw)
        wind_mw = wind_mw + conditions.profile_mw @ self._sunny
        if errors := self._within_response:
            up_mw, down_mw = up_mw + errors.up_mw(wind_mw), down_mw + errors.down_mw
        return Needs(up_mw, down_mw, self._within_step.up_mw(wind_mw) if self._within_step else 0 * wind_mw)
