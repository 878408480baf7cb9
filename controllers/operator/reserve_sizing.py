"""How much operating reserve the system needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hvactwin.controllers.operator.forecasts import Forecaster, fading
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.market import Conditions, System
from hvactwin.core.offer import Offer
from hvactwin.core.rules import RESERVE_KINDS

_WIND_LEVELS = 5
# The operating reserve demand curve (ORDC) of upward reserve that is sized from forecast errors. Down to the error that
# is exceeded with each of these probabilities, a shortfall costs the full price times that probability over 5%. At the
# default prices that is the value of lost load (VOLL) times the probability.
_CHANCES = np.array([0.003, 0.01, 0.03])
_FULL_PRICE_CHANCE = 0.05
# A firm requirement is priced just under VOLL, so it is given up before load is shed.
_FIRM_SHARE_OF_LOST_LOAD = 0.9


def shortfall_usd_per_mwh(system: System, is_last_commitment: bool) -> Floats:
    """The shortfall price of each step of the demand curve, and last that of the rest of a requirement."""
    rule, tariff = system.rules.reserve, system.tariff
    full = tariff.reserve_shortfall_usd_per_mwh
    firm = _FIRM_SHARE_OF_LOST_LOAD * tariff.shedding_usd_per_mwh if is_last_commitment and rule and rule.is_firm else 0
    return np.append(full * _CHANCES / _FULL_PRICE_CHANCE, [full, max(full, firm)])


class Required(NamedTuple):
    """The required operating reserve. The last axis runs over the rows of the ``Conditions`` that were given."""

    mw: Floats  # by ``System.reserve_needs``
    from_errors_mw: dict[str, Floats]  # by kind: the widths of the demand curve's steps, from the cheapest


class _Surprises:
    """Quantiles of the net load's forecast error at one lead, from earlier days. Solar counts as wind here.

        reserve in MW = quantile(error / m(wind), coverage) * m(wind)

    m is the mean absolute error at a level of wind, which is small in calm weather and large at middle levels. One
    quantile of all the ratios is steadier than one for each level.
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
        covered = np.minimum(np.r_[coverage, 1 - _CHANCES], coverage)
        self._ratios = np.quantile(ratios, covered).clip(0)[:, None]
        self._load_up_mw = np.quantile(came_load_mw - load_mw, covered).clip(0)[:, None]
        # Wind that rises can be curtailed where it rises, so only the load's errors need reserve downward.
        self.down_mw = max(float(np.quantile(load_mw - came_load_mw, coverage)), 0)

    def _size_mw(self, wind_mw: Floats) -> Floats:
        return np.asarray(np.interp(wind_mw, self._levels_mw, self._sizes_mw))

    def up_mw(self, wind_mw: Floats) -> Floats:
        """Upward reserve at the coverage, then at each of ``_CHANCES``. It is capped at the wind plus load's error."""
        return np.asarray(np.minimum(self._ratios * self._size_mw(wind_mw), wind_mw + self._load_up_mw))


class NetLoadMisses:
    """How far the net load, with the fleets' baseline, may exceed its forecast: ``sqrt(e² + (z sigma b)²)`` MW.

    e is the error of load, wind and sun from ``_Surprises``. The fleets' error seldom comes with it: sigma is that of
    the outdoor temperature in K, b the baseline's MW/K, and z the normal quantile of the coverage.
    """

    def __init__(self, system: System, offers: Sequence[Offer], forecaster: Forecaster, steps_ahead: Ints) -> None:
        assert system.background is not None
        day, coverage, errors_k = system.basis.day, system.rules.coverage, system.background.outdoor_errors_k
        leads, self._sunny = steps_ahead + system.rules.meters_at_start, system.sites_of("solar", "rooftop")
        self._surprises = [_Surprises(forecaster, lead, coverage) if lead else None for lead in leads]
        by_fleet = (offer.baseline_mw_per_k for offer in offers if offer.baseline_mw_per_k is not None)
        self._mw_per_k = sum(map(np.abs, by_fleet), np.zeros(day.steps))
        # The operator expects the present error to fade, so only the rest is unforeseen.
        kept = fading(day, day.steps)
        self._missed_k = special.ndtri(coverage) * np.array([
            np.std(errors_k[:, lead:] - kept[lead] * errors_k[:, : day.steps - lead])
            for lead in np.minimum(leads, day.steps // 2)
        ])  # fmt: skip

    def worst_mw(self, expected: Conditions, steps: Ints) -> Floats:
        """That error at each of ``steps_ahead``. They are these ``steps`` of the day, and the rows of ``expected``."""
        levels_mw = expected.wind_mw.sum(axis=1) + expected.profile_mw @ self._sunny
        by_lead = zip(self._surprises, levels_mw, strict=True)
        others_mw = [one.up_mw(mw)[0, 0] if one else 0.0 for one, mw in by_lead]
        return np.asarray(np.hypot(others_mw, self._missed_k * self._mw_per_k.take(steps, mode="wrap")))


class Requirement:
    def __init__(self, system: System) -> None:
        rule, coverage = system.rules.reserve, system.rules.coverage
        assert rule is not None
        self._rule, self._needs, self._within_response, self._within_step = rule, system.reserve_needs, None, None
        self._sunny = system.sites_of("solar", "rooftop")
        if rule.from_errors or rule.regulation_from_errors:
            forecaster = Forecaster(system)
            if rule.from_errors:
                self._within_response = _Surprises(forecaster, system.basis.day.steps_in(rule.response_h), coverage)
            if system.rules.meters_at_start:
                self._within_step = _Surprises(forecaster, 1, coverage)

    def of(self, conditions: Conditions, on_rows: Callable[[Floats], Floats]) -> Required:
        """The MW that each need requires: any given series, plus the rule's error quantile and shares of load and wind.

        ``on_rows`` puts a series over the day's steps on the rows of ``conditions``.
        """
        rule, wind_mw = self._rule, conditions.wind_mw.sum(axis=1)
        load_mw = conditions.load_mw.sum(axis=1) + conditions.hvac_mw.sum(axis=1)
        shares_mw = rule.load_share * np.maximum(load_mw, 0) + rule.wind_share * wind_mw
        given_mw = {product: on_rows(by_step_mw) for product, by_step_mw in rule.given_mw.items()}
        # The corners of the demand curve: the whole requirement from errors, then what is left after each step.
        curves_mw = {kind: np.zeros((len(_CHANCES) + 2, len(wind_mw))) for kind in RESERVE_KINDS}
        for kind, errors in (("up", self._within_response), ("regulation", self._within_step)):
            if errors:
                curves_mw[kind][:-1] = errors.up_mw(wind_mw + conditions.profile_mw @ self._sunny)
        if self._within_response:
            curves_mw["down"][:-1] = self._within_response.down_mw
        required_mw = [
            sum(mw for one, mw in given_mw.items() if one.kind == need.kind and one.response_h <= need.response_h)
            + rule.sizes(need) * (curves_mw[need.kind][0] + shares_mw * (need.kind != "regulation"))
            for need in self._needs
        ]
        parts_mw = {kind: np.maximum(-np.diff(curve_mw, axis=0), 0) for kind, curve_mw in curves_mw.items()}
        return Required(np.array(required_mw), parts_mw)
