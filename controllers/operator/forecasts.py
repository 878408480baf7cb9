"""Forecasts for the next minutes and hours, from the latest reading and from how errors moved on earlier days."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.day import Day
from hvactwin.core.market import System
from hvactwin.core.messages import Reading
from hvactwin.core.offer import Offer
from hvactwin.core.profiles import ProfileKind

# Where no regression is fitted, a forecast error of the load decays with this time constant.
_LOAD_ERROR_HOURS = 6.0
_FITTED_LEADS_H = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12)


def fading(day: Day, count: int) -> Floats:
    return np.exp(-np.arange(count) * day.step_h / _LOAD_ERROR_HOURS)


def error_persistence(system: System) -> Floats:
    """The share of the present wind error that is expected to remain n steps ahead: ``a ** (n / lag)``.

    The lag is 2 hours, and a is the regression slope of the total error on its lagged value, over the earlier days.
    """
    steps = system.basis.day.steps
    errors_mw = system.wind_errors_mw.sum(axis=2)
    lag = min(round(2 / system.basis.day.step_h), steps - 1)
    now_mw, later_mw = errors_mw[:, :-lag], errors_mw[:, lag:]
    if not now_mw.any():
        return np.ones(steps)
    remaining = np.clip((now_mw * later_mw).sum() / (now_mw**2).sum(), 1e-3, 1)
    return np.asarray(remaining ** (np.arange(steps) / lag))


class Predictor:
    """A short-term forecast: for each lead L, a least-squares fit of how the total error changed on earlier days.

        e[t + L] - e[t] = w0 e[t] + w1 f[t] + w2 (f[t + L] - f[t]) + w3 (s[t + L] - s[t]) + w4

    f is the day-ahead forecast, s its moving mean over an hour, and e the actual value less f, all in MW. So an hourly
    forecast's steps are not taken for real ramps, and a forecast that has been poor is trusted little. With nothing to
    learn from, the error persists.
    """

    def __init__(self, day: Day, forecast_mw: Floats, earlier_forecast_mw: Floats, errors_mw: Floats) -> None:
        """``forecast_mw`` runs past midnight. The others are by earlier day and step. The last axis is the site."""
        self._hour_steps = day.steps_in(1)
        self._today = forecast_mw, self._smoothed(forecast_mw, 0)
        earlier_mw, self._errors_mw = earlier_forecast_mw.sum(axis=2), errors_mw.sum(axis=2)
        self._earlier = earlier_mw, self._smoothed(earlier_mw, 1)
        level_mw = np.abs(forecast_mw).mean(axis=0) + 1e-9
        self._site_shares = level_mw / level_mw.sum()
        self.leads = np.unique(np.clip(np.round(np.array(_FITTED_LEADS_H) / day.step_h), 1, day.steps // 2).astype(int))
        fitted = [np.zeros(5), *(np.linalg.lstsq(*self._samples(lead), rcond=1e-9)[0] for lead in self.leads)]
        every_lead = np.arange(len(forecast_mw) + 1)
        self._weights = np.array([np.interp(every_lead, np.r_[0, self.leads], one) for one in np.transpose(fitted)])

    def _smoothed(self, values_mw: Floats, axis: int) -> Floats:
        return np.asarray(uniform_filter1d(values_mw, self._hour_steps, axis=axis, mode="nearest"))

    def _samples(self, lead: int) -> tuple[Floats, Floats]:
        def change(values: Floats) -> Floats:
            return np.ravel(values[:, lead:] - values[:, :-lead])

        error_mw, level_mw = (values[:, :-lead].ravel() for values in (self._errors_mw, self._earlier[0]))
        causes = np.column_stack([error_mw, level_mw, *map(change, self._earlier), np.ones(len(error_mw))])
        return causes, change(self._errors_mw)

    def ahead_mw(self, read_step: int, reading_mw: Floats, steps: Ints) -> Floats:
        """The forecast at ``steps``, by step and site, from a reading at ``read_step``; -1 is yesterday's last step."""
        now, (forecast_mw, smooth_mw) = max(read_step, 0), self._today
        error_mw = reading_mw - forecast_mw[now]
        causes = error_mw, forecast_mw[now], forecast_mw[steps] - forecast_mw[now], smooth_mw[steps] - smooth_mw[now]
        weights = self._weights[:, steps - read_step, None]
        change_mw = sum(weight * cause for weight, cause in zip(weights, (*causes, self._site_shares), strict=True))
        return np.asarray(forecast_mw[steps] + error_mw + change_mw)

    def hindcast_mw(self, lead: int) -> tuple[Floats, Floats]:
        """The total that would have been predicted ``lead`` steps ahead on the earlier days, and the actual total."""
        lead = min(lead, int(self.leads[-1]))
        causes, change_mw = self._samples(lead)
        came_mw = np.ravel((self._earlier[0] + self._errors_mw)[:, lead:])
        return came_mw - change_mw + causes @ self._weights[:, lead], came_mw


class ProfileForecaster:
    """Solar and hydro, each kind by a ``Predictor`` of its own."""

    def __init__(self, system: System) -> None:
        self._lag, self._curtailable = int(system.rules.meters_at_start), system.sites_of("solar")
        self.predictors: dict[ProfileKind, Predictor] = {}
        self._system = system
        self._most_mw: Floats = np.zeros((1, 0))
        if profiles := system.profiles:
            forecast_mw = np.vstack([profiles.forecast_mw, profiles.tomorrow_mw, profiles.tomorrow_mw])
            self._most_mw = profiles.most_mw
            for kind in dict.fromkeys(profiles.kind):
                known_mw = forecast_mw, profiles.earlier_forecast_mw, profiles.errors_mw
                self.predictors[kind] = Predictor(system.basis.day, *(mw[..., profiles.of(kind)] for mw in known_mw))

    def expected_mw(self, step: int, reading: Reading, count: int) -> Floats:
        """The forecast output by step and site, for ``count`` steps from this one."""
        steps, read_mw = step + np.arange(count), reading.sites_mw
        expected_mw = np.zeros((count, len(self._curtailable)))
        for kind, predictor in self.predictors.items():
            sites = self._system.sites_of(kind)
            expected_mw[:, sites] = predictor.ahead_mw(step - self._lag, read_mw[sites], steps)
        expected_mw = np.clip(expected_mw, 0, self._most_mw[steps % len(self._most_mw)])
        # Curtailment is ordered as a cut from the reading. Without a metering lag, the reading is the actual output.
        expected_mw[0] = np.where(self._curtailable | (self._lag == 0), read_mw, expected_mw[0])
        return expected_mw


class Forecaster:
    """Forecasts wind, load, solar and hydro for an operator that looks past midnight."""

    def __init__(self, system: System) -> None:
        known, day = system.background, system.basis.day
        assert known is not None
        self._system, self._lag = system, int(system.rules.meters_at_start)
        # Tomorrow twice over, so that no look-ahead runs off the end.
        wind_mw = np.vstack([system.wind_forecast_mw, known.wind_tomorrow_mw, known.wind_tomorrow_mw])
        load_mw = np.vstack([system.load_forecast_mw, known.load_tomorrow_mw, known.load_tomorrow_mw])
        self.wind = Predictor(day, wind_mw, known.earlier_wind_forecast_mw, system.wind_errors_mw)
        self.load = Predictor(day, load_mw, known.earlier_load_forecast_mw, known.load_errors_mw)
        self.profiles = ProfileForecaster(system)
        self._sunny = [one for kind, one in self.profiles.predictors.items() if kind != "hydro"]

    def expected_mw(self, step: int, reading: Reading, count: int) -> tuple[Floats, Floats]:
        """Wind by farm and load by zone, for ``count`` steps from this one."""
        steps, read_step = step + np.arange(count), step - self._lag
        wind_mw = self.wind.ahead_mw(read_step, reading.wind_mw, steps)
        # Curtailment is ordered as a cut from the reading.
        wind_mw[0] = reading.wind_mw
        most_mw = np.maximum(self._system.wind_capacity_mw, reading.wind_mw)
        return np.clip(wind_mw, 0, most_mw), self.load.ahead_mw(read_step, reading.load_mw, steps)

    def renewables_hindcast_mw(self, lead: int) -> tuple[Floats, Floats]:
        """``Predictor.hindcast_mw`` for wind and sun together, which seldom fail at once."""
        predicted_mw, came_mw = np.sum([one.hindcast_mw(lead) for one in (self.wind, *self._sunny)], axis=0)
        return predicted_mw, came_mw


def baselines_mw(offers: Sequence[Offer], day: Day) -> Floats:
    """What the fleets are expected to draw, steps by fleets, for today and two days more.

    Tomorrow goes on from today's last step, and then moves as today did. Today's first hour is left out of that,
    because it holds the snap-back from the day before.
    """
    today_mw = np.array([offer.baseline_mw for offer in offers]).reshape(-1, day.steps).T
    settled = min(day.steps_in(1), day.steps - 1)
    moved_mw = today_mw[np.maximum(np.arange(day.steps), settled)] - today_mw[settled]
    tomorrow_mw = np.maximum(today_mw[-1] + moved_mw, 0)
    return np.vstack([today_mw, tomorrow_mw, tomorrow_mw])
