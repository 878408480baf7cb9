"""An estimate of the sun, for weather that comes without it."""

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day

SOLAR_CONSTANT_W_PER_M2 = 1361.0
# Hargreaves' coefficient for inland sites, in 1/√K (FAO Irrigation and Drainage Paper 56, equation 50).
HARGREAVES_PER_ROOT_K = 0.16


def estimated_ghi_w_per_m2(day: Day, outdoor_c: Floats, latitude_deg: float, longitude_deg: float) -> Floats:
    """Global horizontal irradiance over each step of a day.

    Its shape is that of a clear sky (Haurwitz's model in pvlib). Clouds narrow the day's range of temperature, so the
    day's energy is ``0.16 * sqrt(highest - lowest temperature)`` times that above the atmosphere, and at most the clear
    sky's.

    Args:
        day: The day and its steps.
        outdoor_c: Its outdoor temperatures.
        latitude_deg: North is positive.
        longitude_deg: East is positive.
    """
    # Both are slow to import, and most weather has its own irradiance.
    import pandas as pd
    from pvlib import clearsky, solarposition

    middles = pd.to_datetime(day.start.timestamp() + (np.arange(day.steps) + 0.5) * day.step_s, unit="s", utc=True)
    zenith_deg = solarposition.ephemeris(middles, latitude_deg, longitude_deg)["apparent_zenith"]
    clear_w_per_m2: Floats = clearsky.haurwitz(zenith_deg)["ghi"].to_numpy()
    above_w_per_m2 = SOLAR_CONSTANT_W_PER_M2 * np.maximum(np.cos(np.radians(zenith_deg.to_numpy())), 0)
    reaching = HARGREAVES_PER_ROOT_K * np.sqrt(np.ptp(outdoor_c)) * above_w_per_m2.sum()
    return clear_w_per_m2 * min(float(reaching / max(clear_w_per_m2.sum(), 1e-9)), 1.0)
