"""The names of the files in a scenario's folder and in a run folder: see docs/run-folder.md."""

# Scenarios and run folders share the numbering of their formats. This is the newest; all earlier ones open.
FORMAT = 2

SCENARIO = "scenario.toml"
FLEET, WEATHER, WEATHER_ERRORS, WIND, LOAD = "fleet.csv", "weather.csv", "weather_errors.csv", "wind.csv", "load.csv"
GRID = "grid"
GENERATORS, BRANCHES, LOAD_SHARES = (f"{GRID}/{table}.csv" for table in ("generators", "branches", "loads"))
OPERATING_RESERVE = "operating_reserve.csv"
DATA_NOTICE = "DATA_NOTICE.txt"

SUMMARY, REPORT, VALIDATION, INFLUX_CLOCK = "summary.json", "report.html", "validation.json", "influx.json"
BUILDINGS, TRUE_FLEET, SCHEDULE = "buildings.parquet", "true_fleet.csv", "schedule.csv"
SIMULATED_HOMES = "simulated_homes.csv"
TRUE_ROWS, FITS = "true_rows.csv", "fits.csv"
CALIBRATION = (FLEET, FITS, REPORT)
DAYS, WITHOUT_FLEETS = "days", "without-fleets"
DAY_RECORD, DAY_STATE = "day.json", "state.npz"


def input_files(wind: bool = True, weather_errors: bool = True, operating_reserve: bool = True) -> list[str]:
    optional = [WIND] * wind + [WEATHER_ERRORS] * weather_errors + [OPERATING_RESERVE] * operating_reserve
    return [SCENARIO, FLEET, WEATHER, LOAD, GENERATORS, BRANCHES, LOAD_SHARES, *optional]
