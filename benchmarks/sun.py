"""The estimated sun, and the check of a file's clock, against typical years: sun.py [estimate] [clock]."""

from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from common import SHARED, run_parts

from hvactwin.core.day import Day
from hvactwin.core.sun import estimated_ghi_w_per_m2
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.weather.formats import read_all_weather
from hvactwin.results.intervals import half_width

IN_PVLIB = Path(pvlib.__file__).parent / "data"
ZONES = {"Chicago": "America/Chicago", "Piedmont": "Europe/Rome", "Sand Point": "America/Anchorage"}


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


def estimate(_):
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


def clock(folder):
    """How often three days without a stated clock are doubted: every ninth day, but around the changes of clocks."""
    doubted = []
    for name, ghi_w_per_m2, outdoor_c, station in typical_years():
        zone, site = ZONES.get(name, "America/New_York"), {key: station[key] for key in ("latitude", "longitude")}
        # PVGIS writes UTC whatever its header says. The temperature is that of the hour's end.
        own = pd.Timedelta(hours=0 if name == "Piedmont" else station["TZ"])
        starts = pd.date_range("2021-01-01", periods=8760, freq="h", tz="UTC") - own
        year = pd.DataFrame({"outdoor_c": np.roll(outdoor_c, 1), "ghi": ghi_w_per_m2.to_numpy()})
        clocks = {
            "right": starts.tz_convert(zone),
            "UTC": starts,
            "standard": starts + pd.Timedelta(hours=station["TZ"]),
        }
        for first in range(24, 8760 - 72, 9 * 24):
            rows, wall = slice(first, first + 72), clocks["right"][first - 24 : first + 96]
            for (written, times), sunny, placed in product(clocks.items(), (True, False), (True, False)):
                if wall[0].dst() != wall[-1].dst() or (written == "standard" and not wall[0].dst()):
                    continue
                table = year.assign(time=times.tz_localize(None), **site if placed else {})[rows]
                table.drop(columns=[] if sunny else "ghi").to_csv(folder / "days.csv", index=False)
                window, findings = Window([Day(wall[60].date(), zone)], Description("weather", asks=False)), Findings()
                read_all_weather(folder / "days.csv", window, findings)
                is_doubted = any("states no clock" in text for text in findings.warnings)
                doubted.append((name, written, sunny, placed, is_doubted))
    table = pd.DataFrame(doubted, columns=["site", "clock", "sun", "longitude", "doubted"])
    print(table.pivot_table("doubted", ["clock", "sun", "longitude"], "site", margins=True).round(2).to_string())
    print(table.groupby("clock")["doubted"].agg(["sum", "size"]))


if __name__ == "__main__":
    run_parts(estimate, clock)
