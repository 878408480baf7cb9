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
# The demand curve of upward reserve that is sized from errors. Its last MW are seldom used, so they are worth less than
# its first. Down to the size of miss that is passed with each of these chances, a shortfall costs the full price times
# that chance over 5%. At the default prices that is the value of lost load times the chance.
_CHANCES = np.array([0.003, 0.01, 0.03])
_FULL_PRICE_CHANCE = 0.05
# A firm requirement gives way just before load is shed.
_FIRM_SHARE_OF_LOST_LOAD = 0.9


def shortfall_usd_per_mwh(system: System, is_last_commitment: bool) -> Floats:
    """The price of each part of ``Required.from_errors_mw``, and last that of the rest of a requirement."""
    rule, tariff = system.rules.reserve, system.tariff
    full = tariff.reserve_shortfall_usd_per_mwh
    firm = _FIRM_SHARE_OF_LOST_LOAD * tariff.shedding_usd_per_mwh if is_last_commitment and rule and rule.is_firm else 0
    return np.append(full * _CHANCES / _FULL_PRICE_CHANCE, [full, max(full, firm)])


class Required(NamedTuple):
    """The last axis is the rows of some conditions."""

    mw: Floats  # by ``System.reserve_needs``
    from_errors_mw: dict[str, Floats]  # by kind: what is sized from errors, in parts from the cheapest to do without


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
        covered = np.minimum(np.r_[coverage, 1 - _CHANCES], coverage)
        self._ratios = np.quantile(ratios, covered).clip(0)[:, None]
        self._load_up_mw = np.quantile(came_load_mw - load_mw, covered).clip(0)[:, None]
        # Wind that rises can be curtailed where it rises, so only the load's misses need reserve downward.
        self.down_mw = max(float(np.quantile(load_mw - came_load_mw, coverage)), 0)

    def _size_mw(self, wind_mw: Floats) -> Floats:
        return np.asarray(np.interp(wind_mw, self._levels_mw, self._sizes_mw))

    def up_mw(self, wind_mw: Floats) -> Floats:
        """The miss that is covered, and then that at each of the ``_CHANCES``. No more wind can be lost than blows."""
        return np.asarray(np.minimum(self._ratios * self._size_mw(wind_mw), wind_mw + self._load_up_mw))


class NetLoadMisses:
    """How far the load with the fleets' baseline, less wind and sun, may pass its prediction.

    They seldom fail at once. The fleets' miss comes from the weather's, and adds to the others in quadrature.
    """

    def __init__(self, system: System, offers: Sequence[Offer], forecaster: Forecaster, steps_ahead: Ints) -> None:
        assert system.background is not None
        day, coverage, errors_k = system.basis.day, system.rules.coverage, system.background.outdoor_errors_k
        leads, self._sunny = steps_ahead + system.rules.meters_at_start, system.sites_of("solar", "rooftop")
        self._surprises = [_Surprises(forecaster, lead, coverage) if lead else None for lead in leads]
        by_fleet = (offer.baseline_mw_per_k for offer in offers if offer.baseline_mw_per_k is not None)
        self._mw_per_k = sum(map(np.abs, by_fleet), np.zeros(day.steps))
        # The operator expects the present error to fade, and is surprised by the rest.
        kept = fading(day, day.steps)
        self._missed_k = special.ndtri(coverage) * np.array([
            np.std(errors_k[:, lead:] - kept[lead] * errors_k[:, : day.steps - lead])
            for lead in np.minimum(leads, day.steps // 2)
        ])  # fmt: skip

    def worst_mw(self, expected: Conditions, steps: Ints) -> Floats:
        """``expected`` has a row for each of ``steps_ahead``, which are these ``steps`` of the day."""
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
        """``on_rows`` puts a series over the day's steps on the rows of ``conditions``."""
        rule, wind_mw = self._rule, conditions.wind_mw.sum(axis=1)
        load_mw = conditions.load_mw.sum(axis=1) + conditions.hvac_mw.sum(axis=1)
        shares_mw = rule.load_share * np.maximum(load_mw, 0) + rule.wind_share * wind_mw
        given_mw = {product: on_rows(by_step_mw) for product, by_step_mw in rule.given_mw.items()}
        # The miss that is covered, and then what is left of it without each part.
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
