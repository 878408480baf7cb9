"""The estimated sun against that of typical years: python benchmarks/sun.py"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pvlib
from common import SHARED

from hvactwin.core.day import Day
from hvactwin.core.sun import estimated_ghi_w_per_m2
from hvactwin.results.intervals import half_width

IN_PVLIB = Path(pvlib.__file__).parent / "data"


def typical_years():
    """Each with hourly irradiance and temperature from its first hour on, and its station."""
    for name, file in (("Chicago", "chicago_tmy3.epw"), ("Piedmont", "pvgis_45N_8E.epw")):
        hours, station = pvlib.iotools.read_epw(SHARED / "weather" / file)
        yield name, hours["ghi"], hours["temp_air"], station
    for name, file in (("Greensboro", "723170TYA.CSV"), ("Sand Point", "703165TY.csv")):
        hours, station = pvlib.iotools.read_tmy3(IN_PVLIB / file)
        yield name, hours["ghi"], hours["temp_air"], station
    hours, station = pvlib.iotools.read_tmy2(IN_PVLIB / "12839.tm2")
    yield "Miami", hours["GHI"], hours["DryBulb"] / 10, station


if __name__ == "__main__":
    for name, ghi_w_per_m2, outdoor_c, station in typical_years():
        zone, site = f"Etc/GMT{-int(station['TZ']):+d}", (station["latitude"], station["longitude"])
        days = [Day(date(2021, 1, 1) + timedelta(days=later), zone, 15) for later in range(365)]
        by_day_c = outdoor_c.to_numpy().reshape(365, 24)
        ours = np.array([estimated_ghi_w_per_m2(*day, *site).mean() for day in zip(days, by_day_c, strict=True)])
        theirs = ghi_w_per_m2.to_numpy().reshape(365, 24).mean(axis=1)
        error = (ours - theirs) / theirs.mean()
        print(
            f"{name}: bias {error.mean():+.0%} ± {half_width(error):.0%}, daily RMSE {np.sqrt(np.mean(error**2)):.0%}"
        )
