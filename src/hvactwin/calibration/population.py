"""Fits a population of homes to the hourly means of a whole fleet: its load and its indoor temperature.

The homes run on the simulator's own minute model. They have proportional thermostats, whose band stands for all that
the mean hides: the cycles of many units, and the spread of their rooms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from hvactwin.core.arrays import Floats
from hvactwin.core.cycling import MinuteModel, StepCommands, at_rest
from hvactwin.core.fleet import Fleet
from hvactwin.core.mean_setpoints import SHARE_LEVELS, HourlySetpoints, offset_shares
from hvactwin.core.thermal import State, node_gain_kw

# Each parameter's first guess, lower bound and upper bound. Those that scale with a home's size are divided by its UA.
_PARAMETERS = {
    "ua_kw_per_k": (0.2, 0.01, 5.0),
    "hm_over_ua": (8.0, 0.5, 100.0),
    "air_hours": (15.0, 1.0, 100.0),
    "mass_hours": (100.0, 5.0, 600.0),
    "capacity_k": (60.0, 15.0, 250.0),
    "gain_k": (4.0, 0.1, 20.0),
    "aperture_m2_per_kw_k": (15.0, 0.1, 100.0),
    "proportional_band_k": (2.0, 0.2, 5.0),
    "warmer_k": (0.0, -4.0, 4.0),
    "setpoint_spread_k": (1.0, 0.0, 5.0),
    "loss_spread": (0.5, 0.0, 1.5),
    "offset_spread": (0.5, 0.0, 1.0),
    "setpoint_lag": (0.3, 0.0, 1.0),
}
_BY_LOGARITHM = np.array([least > 0 for _, least, _ in _PARAMETERS.values()])
# The population has a row for each combination of a UA, a set point, and a share of the mean set point's changes.
_LOSS, _SETPOINT, _ = np.transpose(list(product((-1, 0, 1), (-1, 0, 1), range(SHARE_LEVELS))))
# Fleet means cannot separate the COP from a home's size. A typical cooling COP is assumed, so that sizes are realistic.
_COOLING_COP = 3.0
# The 24-hour mean outdoor temperatures that bound the heating and the cooling season.
_HEATING_BELOW_C, _COOLING_ABOVE_C = 15.0, 18.0
_WARM_UP_HOURS, _MOST_ITERATIONS, _DIFFERENCE = 24, 40, 1e-3
# The scales of the robust (soft L1) loss: for the load's error as a share of the mean load, and for the air's error.
_LOAD_MISS, _AIR_MISS_K = 0.1, 0.5
# Events are what the fit is for, and are few. Their hours, and those beside them, count this many times.
_EVENT_WEIGHT, _NEAR_HOURS = 4.0, 2
# Priors keep each parameter near its first guess, and each hour of other use (the load besides heating and cooling)
# near that profile's mean, within about this share of the mean load.
_PROFILE_SPREAD = 0.3


@dataclass(frozen=True)
class FittedPopulation:
    rows: Fleet
    parameters: dict[str, float]
    usual_setpoint_c: float  # the mean set point at which the rows have their own
    other_kw: Floats  # on weekdays and at weekends, by the hour
    converged: bool


def rows_of(sets: Floats, usual_c: float, heating: bool) -> Fleet:
    """One fleet that holds a population of homes for each row of ``sets``, whose columns are ``_PARAMETERS``."""
    p = dict(zip(_PARAMETERS, sets.T.repeat(len(_LOSS), axis=1), strict=True))
    size, loss = p["ua_kw_per_k"], np.exp(p["loss_spread"] * np.tile(_LOSS, len(sets)))
    setpoint_c = usual_c + p["warmer_k"] + p["setpoint_spread_k"] * np.tile(_SETPOINT, len(sets))
    cop, ones = 1.0 if heating else _COOLING_COP, np.ones(len(size))
    return Fleet(
        id=np.array([f"homes-{number + 1}" for number in range(len(size))], dtype=object),
        ua_kw_per_k=size * 3 * loss / (1 + 2 * np.cosh(p["loss_spread"])),
        hm_kw_per_k=size * p["hm_over_ua"],
        ca_kwh_per_k=size * p["air_hours"],
        cm_kwh_per_k=size * p["mass_hours"],
        cop=cop * ones,
        mass_fraction=0 * ones,
        p_min_kw=0 * ones,
        p_max_kw=size * p["capacity_k"] / cop,
        setpoint_c=setpoint_c,
        band_k=1 + p["proportional_band_k"] / 2,
        count=ones,
        heating=np.full(len(size), heating),
        internal_gain_kw=size * p["gain_k"],
        solar_aperture_m2=size * p["aperture_m2_per_kw_k"],
        initial_air_c=setpoint_c,
        initial_mass_c=setpoint_c,
        equipment=np.full(len(size), "proportional", dtype=object),
        deadband_k=p["proportional_band_k"],
        curves=np.full(len(size), "flat" if heating else "ochre", dtype=object),
        takes_setpoints=ones > 0,
    )


def _means(sets: Floats, log: pd.DataFrame, usual_c: float, heating: bool) -> Floats:
    """Simulate the log's hours. Returns the mean HVAC kW and the mean air °C, each by parameter set and hour."""
    rows, shape, p = rows_of(sets, usual_c, heating), (len(sets), -1), dict(zip(_PARAMETERS, sets.T, strict=True))
    shares = np.array([offset_shares(np.arange(len(_LOSS)), np.ones(len(_LOSS)), one) for one in p["offset_spread"]])
    changes = np.array([HourlySetpoints.of(log["setpoint_c"].to_numpy() - usual_c, lag) for lag in p["setpoint_lag"]])
    outdoor_c = log["outdoor_c"].rolling(2).mean().shift(-1).fillna(log["outdoor_c"]).to_numpy()
    model, units = MinuteModel(rows, 60), at_rest(State(rows.initial_air_c, rows.initial_mass_c))
    means, no_kw = np.empty((2, len(sets), len(log))), np.full(len(rows), np.nan)
    for hour, ghi_w_per_m2 in enumerate(log.get("ghi_w_per_m2", np.zeros(len(log)))):
        earlier_k, later_k, minutes = changes[:, :, hour].T.repeat(len(_LOSS), axis=1)
        earlier_c, later_c = (rows.setpoint_c + shares.ravel() * change_k for change_k in (earlier_k, later_k))
        told = StepCommands(no_kw, earlier_c, no_kw, later_c, minutes)
        gain_kw = node_gain_kw(rows, ghi_w_per_m2)
        done, air_c = model.run(units, told, outdoor_c[hour], (gain_kw, gain_kw))
        means[:, :, hour] = done.power_kw.reshape(shape).mean(axis=1), air_c.mean(axis=0).reshape(shape).mean(axis=1)
    return means


def in_season(log: pd.DataFrame, heating: bool) -> "pd.Series[bool]":
    """The hours of heating weather, or of cooling weather. In others the homes may switch mode, or open windows."""
    outdoor_c = log["outdoor_c"].rolling(24, center=True, min_periods=1).mean()
    return outdoor_c < _HEATING_BELOW_C if heating else outdoor_c > _COOLING_ABOVE_C


def fit_population(log: pd.DataFrame, heating: bool, advance: Callable[[int], None]) -> FittedPopulation:
    """Fit ``_PARAMETERS`` by bounded robust least squares to a ``log`` from ``read_fleet_mean``.

    The load besides heating and cooling is fitted with them, as a value for each hour of a weekday and a weekend day.
    """
    times, usual_c = pd.DatetimeIndex(log.index), float(log["setpoint_c"].median())
    measured = log[["home_kw", "indoor_c"]].to_numpy().T
    is_used = np.isfinite(measured) & in_season(log, heating).to_numpy()
    is_used[:, :_WARM_UP_HOURS] = False
    near_event = log["event"].rolling(2 * _NEAR_HOURS + 1, center=True, min_periods=1).max().to_numpy() > 0
    mean_kw = float(np.nanmean(np.abs(measured[0])))
    weights = np.where(near_event, np.sqrt(_EVENT_WEIGHT), 1) / np.array([[_LOAD_MISS * mean_kw], [_AIR_MISS_K]])
    slots = np.eye(48)[times.hour + 24 * (times.day_of_week >= 5)]
    by_other = (np.array([slots, 0 * slots]) * weights[..., None])[is_used]

    limits = np.array(list(_PARAMETERS.values())).T
    limits[:, _BY_LOGARITHM] = np.log(limits[:, _BY_LOGARITHM])
    size, first = len(_PARAMETERS), np.r_[limits[0], np.full(48, mean_kw / 3)]
    prior = linalg.block_diag(np.eye(size), (np.eye(48) - 0.9 / 48) / (_PROFILE_SPREAD * mean_kw))

    def natural(x: Floats) -> Floats:
        return np.where(_BY_LOGARITHM, np.exp(x[..., :size]), x[..., :size])

    def misses(x: Floats) -> Floats:
        """The weighted errors of load and air for each parameter set, before the other use is added."""
        means = _means(natural(x), log, usual_c, heating).transpose(1, 0, 2)
        return np.asarray(((means - measured) * weights)[:, is_used])

    def residuals(x: Floats) -> Floats:
        return np.concatenate([misses(x[None])[0] + by_other @ x[size:], prior @ (x - first)])

    def jacobian(x: Floats) -> Floats:
        advance(1)
        here, *moved = misses(x[:size] + _DIFFERENCE * np.eye(size + 1, size, -1))
        return np.vstack([np.c_[(np.array(moved) - here).T / _DIFFERENCE, by_other], prior])

    bounds = np.r_[limits[1], np.zeros(48)], np.r_[limits[2], np.full(48, np.inf)]
    found = optimize.least_squares(
        residuals, first, jacobian, bounds, loss="soft_l1", ftol=1e-4, max_nfev=_MOST_ITERATIONS
    )
    parameters = natural(found.x)
    parameters[list(_PARAMETERS).index("aperture_m2_per_kw_k")] *= "ghi_w_per_m2" in log
    return FittedPopulation(
        rows_of(parameters[None], usual_c, heating),
        dict(zip(_PARAMETERS, parameters.tolist(), strict=True)),
        usual_c,
        found.x[size:].reshape(2, 24),
        found.status > 0,
    )
