"""The error of the outdoor temperature forecast."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hvactwin.core.arrays import Floats

# Hours 0 to 25 after midnight cover the longest day.
HOURS = np.arange(26.0)


@dataclass(frozen=True)
class ErrorModel:
    """A Gaussian model of outcome less forecast at ``HOURS``: ``mean_k + factor_k @ z``, for white noise z.

    The error is linear between hours. ``factor_k`` is lower triangular, so a draw can continue from the error reached
    at midnight.
    """

    mean_k: Floats
    factor_k: Floats

    @classmethod
    def correlated(cls, sigma_k: float, correlation_hours: float) -> Self:
        """A stationary AR(1) error, whose correlation falls as ``exp(-lag / correlation_hours)``."""
        memory = np.exp(-1 / correlation_hours) if correlation_hours > 0 else 0.0
        factor = np.tril(memory ** np.abs(HOURS[:, None] - HOURS))
        factor[:, 1:] *= np.sqrt(1 - memory**2)
        return cls(np.zeros(len(HOURS)), sigma_k * factor)

    @classmethod
    def fitted(cls, days_k: Floats) -> Self:
        """The mean and covariance of past days' errors, days by ``HOURS``."""
        mean_k = days_k.mean(axis=0)
        # QR gives the triangular factor even where the covariance is singular.
        upper = np.linalg.qr((days_k - mean_k) / np.sqrt(len(days_k) - 1))[1]
        factor = np.zeros((len(HOURS), len(HOURS)))
        factor[:, : len(upper)] = upper.T * np.where(np.diag(upper) < 0, -1, 1)
        return cls(mean_k, factor)

    def draw_k(self, random: np.random.Generator, first_k: float | None = None) -> Floats:
        """Draw one day's errors at ``HOURS``, starting from ``first_k`` if given."""
        noise = random.standard_normal(len(HOURS))
        if first_k is not None and self.factor_k[0, 0] > 1e-9:
            noise[0] = (first_k - self.mean_k[0]) / self.factor_k[0, 0]
        return self.mean_k + self.factor_k @ noise


def between_hours(instants_h: Floats) -> Floats:
    """The matrix, instants by ``HOURS``, that interpolates hourly values."""
    return np.asarray(np.maximum(1 - np.abs(instants_h[:, None] - HOURS), 0))
