"""Distributions of the temperature forecast error. All have the error model's mean and covariance."""

from collections.abc import Sequence

import numpy as np

from hvactwin.controllers.aggregator.flexibility.mean_cycle import mean_day
from hvactwin.controllers.aggregator.flexibility.weather_margins import margins, safety_factor
from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.thermal import State, simulate
from hvactwin.core.weather import HOURS, ErrorModel, between_hours
from hvactwin.workflows.validate.replay import Replay

LAWS = ("gaussian", "heavy-tailed", "skewed", "two-point")
_STUDENT_FREEDOM = 3


def draw_k(
    law: str,
    model: ErrorModel,
    samples: int,
    random: np.random.Generator,
    replays: Sequence[Replay],
    risk: float,
) -> Floats:
    """Draw forecast errors in K, samples by ``HOURS``. ``replays`` and ``risk`` aim the two-point distribution."""
    noise = random.standard_normal((samples, len(HOURS)))
    if law == "heavy-tailed":
        noise *= np.sqrt((_STUDENT_FREEDOM - 2) / random.chisquare(_STUDENT_FREEDOM, (samples, 1)))
    elif law == "skewed":
        noise = random.standard_exponential(noise.shape) - 1
    elif law == "two-point":
        sigmas, direction = min((_weakest_point(replay, model) for replay in replays), key=lambda found: found[0])
        # The rare value lies `far` standard deviations out, with Cantelli's probability 1 / (1 + far²). That is just
        # past the nearest edge of a band or, if all edges are distant, where that probability equals the risk.
        at_risk = safety_factor(risk, "moment")
        far = 1.01 * max(sigmas, 1) if sigmas < 1.5 * at_risk else at_risk
        # Stratified, or sampling noise alone would put a rate that sits at the bound above it half the time.
        levels = (random.permutation(samples) + random.random()) / samples
        two_point = np.where(levels < 1 / (1 + far**2), far, -1 / far)
        noise += np.outer(two_point - noise @ direction, direction)
    return model.mean_k + noise @ model.factor_k.T


def promised(replay: Replay) -> Bools:
    """Steps by buildings: where the chance constraint applies, because the band did not have to be widened."""
    policy, fleet = replay.policy, replay.policy.fleet
    day, weather = policy.outlook.basis.day, (policy.outlook.outdoor_c, policy.outlook.ghi_w_per_m2)
    if not fleet.is_ideal:
        alone = mean_day(fleet, day, *weather)
        return np.asarray(np.abs(alone.air_c[1:] - alone.setpoint_c) + replay.offered.guard_k <= alone.band_k)
    margin_k = margins(policy.model, replay.offered)[0] * policy.controlled
    return np.asarray(np.abs(simulate(policy.model, *weather).air_c - fleet.setpoint_c) + margin_k <= fleet.band_k)[1:]


def _weakest_point(replay: Replay, error: ErrorModel) -> tuple[float, Floats]:
    """The smallest forecast error that takes a building out of its band open loop: its sigmas, and its direction."""
    model, fleet = replay.policy.model, replay.policy.fleet
    factor = (between_hours(replay.policy.outlook.basis.day.instants_h) @ error.factor_k)[..., None]
    nothing = np.zeros((len(HOURS), len(fleet)))
    response, counted = State(nothing, nothing), promised(replay) & replay.policy.controlled
    weakest = np.inf, np.eye(len(HOURS))[0]
    for step, (homes, _) in enumerate(replay.steps(error.mean_k[None])):
        drift = model.drift(response, model.forcing(factor[step], 0.0))
        response = model.finish(drift, nothing, factor[step + 1] - factor[step])
        offset_k, sigma_k = (
            homes.controlled.plant.state.air_c.ravel() - homes.setpoint_c,
            np.linalg.norm(response.air_c, axis=0),
        )
        sigmas = np.full(len(fleet), np.inf)
        np.divide(homes.band_k - np.abs(offset_k), sigma_k, out=sigmas, where=counted[step] & (sigma_k > 1e-9))
        building = sigmas.argmin()
        if sigmas[building] < weakest[0]:
            weakest = (
                sigmas[building],
                np.copysign(1, offset_k[building]) * response.air_c[:, building] / sigma_k[building],
            )
    return weakest
