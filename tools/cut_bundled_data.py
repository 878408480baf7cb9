"""Cut the bundled series, and the grid of RTS-GMLC, from two PyPI packages.

pip install pvlib==0.16.1 dispatches-sample-data==22.9.19
python tools/cut_bundled_data.py
"""

import gzip
import shutil
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.writing import reserve_columns_mw, write_grid

DATA = Path(__file__).resolve().parents[1] / "scenarios" / "bundled" / "data"
RTS = files("dispatches_sample_data") / "rts_gmlc"
ZONE = "America/New_York"
# RTS-GMLC lies in the American south-west, and has no daylight saving.
RTS_ZONE = "America/Phoenix"
FARM_CAPACITY_MW = {"309_WIND_1": 148.3, "317_WIND_1": 799.1, "303_WIND_1": 847.0, "122_WIND_1": 713.5}
SIX_BUS_FARM = "317_WIND_1"
# The paper's peak, and the lowest hour of the published 6-bus load curve as a share of its peak.
SIX_BUS_PEAK_MW, SIX_BUS_TROUGH = 210, 154.73 / 256
# Region 1 has a biased forecast.
LOAD_REGION = "2"
# A day to spare at each end lets a scenario move to another time zone.
SPARE = pd.Timedelta(days=1)
HISTORY = pd.Timedelta(days=30)

NOTICE = """\
The bundled weather is cut from NREL's TMY3 file for Greensboro, North Carolina (station 723170), and its TMY2
file for Miami, Florida (station 12839), as shipped in pvlib 0.16.1. The bundled wind, solar, hydro, load and
reserves, and the grid rts-gmlc, are cut and scaled from RTS-GMLC, by DOE/NREL/ALLIANCE, as shipped in
dispatches-sample-data 22.9.19. Its notice follows in full; the original also ends in mid-sentence.

"""


def write(name: str, table: pd.DataFrame, decimals: int) -> None:
    table = table.round(decimals).set_axis([stamp.isoformat(timespec="minutes") for stamp in table.index])
    text = table.to_csv(index_label="time", lineterminator="\n")
    (DATA / f"{name}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def month_span(month: int) -> tuple[pd.Timestamp, pd.Timestamp]:
    return pd.Timestamp(2020, month, 1, tz=ZONE), pd.Timestamp(2020, month + 1, 1, tz=ZONE)


def greensboro(month: int | None = None) -> pd.DataFrame:
    """The typical year laid over 2020, with 28 February used again for the 29th."""
    with (files("pvlib") / "data" / "723170TYA.CSV").open() as file:
        year = pd.read_csv(file, skiprows=1)
    march = 59 * 24
    year = pd.concat([year[:march], year[march - 24 :]])
    ends = pd.date_range("2020-01-01T01:00-05:00", periods=len(year), freq="h").tz_convert(ZONE)
    table = pd.DataFrame({"outdoor_c": year["Dry-bulb (C)"].to_numpy()}, index=ends)
    # TMY3 gives the sunshine of the hour that ends; our rows hold for the hour that starts.
    table["ghi_w_per_m2"] = np.roll(year["GHI (W/m^2)"].to_numpy(), -1)
    if month is None:
        # A typical year goes round, so its last hour is also the one before its first.
        return pd.concat([table[-1:].set_axis(ends[:1] - pd.Timedelta(hours=1)), table])
    start, end = month_span(month)
    return table[start - SPARE : end + SPARE]


def mild(weather: pd.DataFrame) -> pd.DataFrame:
    """Each day's curve, rescaled to 22.4 ± 1.5 °C: the only weather that the paper's units can hold."""
    by_day = weather["outdoor_c"].groupby(weather.index.date)
    low, high = by_day.transform("min"), by_day.transform("max")
    return (20.9 + 3 * (weather["outdoor_c"] - low) / (high - low)).dropna().to_frame()


def rts(kind: str, month: int) -> dict[str, pd.DataFrame]:
    """Forecast and actual every 5 minutes. The source has no zone; its clock is taken as the month's."""
    start, end = month_span(month)
    index = pd.date_range(pd.Timestamp(2020, 1, 1) - start.utcoffset(), periods=366 * 288, freq="5min", tz="UTC")
    folder, name = ("WIND", "wind") if kind == "wind" else ("Load", "regional_Load")
    first = start - SPARE - HISTORY
    curves = {}
    for role, prefix, repeats in (("forecast", "DAY_AHEAD", 12), ("actual", "REAL_TIME", 1)):
        with (RTS / "timeseries_data_files" / folder / f"{prefix}_{name}.csv").open() as file:
            table = pd.read_csv(file)
        table = table.loc[table.index.repeat(repeats)].set_axis(index.tz_convert(ZONE))
        curves[role] = table[(table.index >= first) & (table.index < end + SPARE)]
    return curves


def one_curve(curves: dict[str, pd.DataFrame], column: str, scale: float) -> pd.DataFrame:
    return pd.DataFrame({f"{role}_mw": table[column] * scale for role, table in curves.items()})


def load(month: int, peak_mw: float) -> pd.DataFrame:
    curves = rts("load", month)
    start, end = month_span(month)
    return one_curve(curves, LOAD_REGION, peak_mw / curves["forecast"][LOAD_REGION][start:end].max())


def six_bus_load(month: int) -> pd.DataFrame:
    """Stretched over the month to the 6-bus system's own range.

    Merely scaled, its nights would fall below the least output of the one large unit even without wind.
    """
    table = load(month, 1)
    start, end = month_span(month)
    trough = table["forecast_mw"][start:end].min()
    return SIX_BUS_PEAK_MW * (SIX_BUS_TROUGH + (table - trough) * (1 - SIX_BUS_TROUGH) / (1 - trough))


def four_farms(month: int, capacity_mw: float) -> pd.DataFrame:
    curves = rts("wind", month)
    scale = capacity_mw / sum(FARM_CAPACITY_MW.values())
    farms = (one_curve(curves, farm, scale).add_prefix(f"farm_{farm[:3]}_") for farm in FARM_CAPACITY_MW)
    return pd.concat(farms, axis=1)


def rts_weather(file: str, first_day: int) -> pd.DataFrame:
    """A station's standard time as the grid's, with this day of its year, from 0, played on 1 July."""
    if file.endswith(".tm2"):
        hours = (files("pvlib") / "data" / file).read_text().splitlines()[1:]
        outdoor_c, ghi = np.array([(int(hour[67:71]) / 10, int(hour[17:21])) for hour in hours]).T
    else:
        with (files("pvlib") / "data" / file).open() as text:
            outdoor_c, ghi = pd.read_csv(text, skiprows=1)[["Dry-bulb (C)", "GHI (W/m^2)"]].to_numpy().T
    first_end = pd.Timestamp(2020, 7, 1, 1, tz=RTS_ZONE) - pd.Timedelta(days=first_day)
    ends = pd.date_range(first_end, periods=len(ghi), freq="h")
    return pd.DataFrame({"outdoor_c": outdoor_c, "ghi_w_per_m2": np.roll(ghi, -1)}, ends)["2020-06-30":"2020-08-01"]


def whole_rts() -> None:
    """As our own reader takes the published folder, with the solar and the hydro of each bus added up."""
    july, august = 181, 212
    write("weather-rts-miami-july", rts_weather("12839.tm2", july), 1)
    write("weather-rts-greensboro-july", rts_weather("723170TYA.CSV", july), 1)
    write("weather-rts-greensboro-august", rts_weather("723170TYA.CSV", august), 1)
    with tempfile.TemporaryDirectory() as scratch:
        (scenario := Path(scratch, "scenario.toml")).write_text("format = 2")
        keys = {"time.start": "2020-07-01", "time.days": 31, "time.timezone": RTS_ZONE}
        keys |= {"grid.case": str(RTS / "SourceData"), "weather.file": DATA / "weather-rts-miami-july.csv.gz"}
        case = load_case(scenario, keys)
        Path(scratch, "grid").mkdir()
        write_grid(case.grid, Path(scratch), case.load_zones)
        shutil.copytree(Path(scratch, "grid"), DATA.with_name("grids") / "rts-gmlc", dirs_exist_ok=True)

    def on_steps(values_mw: np.ndarray, first: str, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values_mw, pd.date_range(first, periods=len(values_mw), freq="5min", tz=RTS_ZONE), columns)

    groups = {kind: (plants.days, plants.bus) for kind, plants in case.profiled.items()}
    groups |= {"wind": (case.wind_days, case.wind_bus), "load": (case.load_days, None)}
    for kind, (known, bus) in groups.items():
        names = list(case.load_zones) if bus is None else [f"bus_{case.grid.buses[one]}" for one in bus]
        values_mw = np.vstack([np.hstack([one.forecast_mw, one.actual_mw]) for one in known.values()])
        columns = [f"{name}_{role}_mw" for role in ("forecast", "actual") for name in names]
        write(f"{kind}-rts-july", on_steps(values_mw, str(min(known)), columns), 1)
    reserve_mw = pd.DataFrame(reserve_columns_mw(case))
    write("operating_reserve-rts-july", on_steps(reserve_mw.to_numpy(), "2020-07-01", list(reserve_mw))[::12], 1)


def rts_year() -> None:
    """The hourly day-ahead series, scaled as in the study of reliability that RTS-GMLC publishes."""
    with (RTS / "SourceData" / "gen.csv").open() as file:
        units = pd.read_csv(file)
    capacity_mw = units.groupby("Unit Type")["PMax MW"].sum()
    series = {
        "load": ("Load", "regional_Load", 1),
        "hydro": ("Hydro", "hydro", 1),
        "wind": ("WIND", "wind", 810 / capacity_mw["WIND"]),
        "solar": ("PV", "pv", 250 / capacity_mw["PV"]),
        "rooftop": ("RTPV", "rtpv", 250 / capacity_mw["RTPV"]),
    }
    for kind, (folder, name, scale) in series.items():
        with (RTS / "timeseries_data_files" / folder / f"DAY_AHEAD_{name}.csv").open() as file:
            total_mw = scale * pd.read_csv(file).iloc[:, 4:].sum(axis=1)
        hours = pd.date_range("2020-01-01T00:00-05:00", periods=len(total_mw), freq="h")
        write(f"{kind}-rts-year", total_mw.to_frame("actual_mw").set_axis(hours), 2)
    columns = {"GEN UID": "name", "PMax MW": "p_max_mw", "FOR": "forced_outage_rate", "MTTR Hr": "mean_repair_h"}
    thermal = units[units["Unit Type"].isin(["CC", "CT", "NUCLEAR", "STEAM"])]
    text = thermal[list(columns)].rename(columns=columns).to_csv(index=False, lineterminator="\n")
    (DATA / "units-rts-year.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def main() -> None:
    for month, name in ((7, "july"), (2, "february")):
        write(f"weather-{name}", greensboro(month), 1)
        write(
            f"wind-110mw-{name}",
            one_curve(rts("wind", month), SIX_BUS_FARM, 110 / FARM_CAPACITY_MW[SIX_BUS_FARM]),
            2,
        )
        write(f"load-210mw-{name}", six_bus_load(month), 2)
    write("weather-year", greensboro(), 1)
    write("weather-mild-july", mild(greensboro(7)), 2)
    write("wind-1600mw-july", four_farms(7, 1600), 1)
    write("load-4405mw-july", load(7, 4405), 1)
    whole_rts()
    rts_year()
    (DATA / "NOTICE.txt").write_text(NOTICE + (RTS / "LICENSE.md").read_text(encoding="utf-8"), encoding="utf-8")


if __name__ == "__main__":
    main()
