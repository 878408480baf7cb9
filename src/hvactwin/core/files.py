"""The names of the files in a scenario's folder and in a run folder: see docs/run-folder.md."""

# Scenarios and run folders share the numbering of their formats. This is the newest; all earlier ones open.
FORMAT = 3

SCENARIO = "scenario.toml"
FLEET, WEATHER, WEATHER_ERRORS, LOAD = "fleet.csv", "weather.csv", "weather_errors.csv", "load.csv"
PLANTS = {section: f"{section}.csv" for section in ("wind", "solar", "rooftop", "hydro")}
GRID = "grid"
GENERATORS, BRANCHES, LOAD_SHARES = (f"{GRID}/{table}.csv" for table in ("generators", "branches", "loads"))
STORAGE, LINKS = f"{GRID}/storage.csv", f"{GRID}/links.csv"
OPERATING_RESERVE = "operating_reserve.csv"
DATA_NOTICE = "DATA_NOTICE.txt"
# The files of every scenario, and of every scenario with a grid.
FLEET_INPUTS = (SCENARIO, FLEET, WEATHER)
INPUTS = (*FLEET_INPUTS, LOAD, GENERATORS, BRANCHES, LOAD_SHARES)

SUMMARY, REPORT, VALIDATION, INFLUX_CLOCK = "summary.json", "report.html", "validation.json", "influx.json"
BUILDINGS, TRUE_FLEET, SCHEDULE = "buildings.parquet", "true_fleet.csv", "schedule.csv"
SIMULATED_HOMES = "simulated_homes.csv"
TRUE_ROWS, FITS = "true_rows.csv", "fits.csv"
BIDS, BID_CURVES, BATTERY, TESTED = "bids.csv", "bid_curves.csv", "battery.csv", "tested.csv"
IMPACT, EVENTS, EVENT_HOURS, CREDITS = "impact.csv", "events.csv", "event_hours.csv", "credits.csv"
MEASURED, RISK, ELCC, REPLAYED = "measured.csv", "risk.csv", "elcc.csv", "replayed.csv"
# By the ``kind`` in a summary, the tables that hold the answer. A run has no kind.
ANSWERS = {
    "schedule": (SCHEDULE,),
    "bid": (BIDS, BID_CURVES, BATTERY),
    "bid-test": (TESTED,),
    "event": (IMPACT, EVENTS, EVENT_HOURS, CREDITS),
    "adequacy": (RISK, ELCC, REPLAYED),
    "event-replay": (IMPACT, MEASURED),
    "calibrate-fleet-mean": (IMPACT, MEASURED),
}
# These kinds have no table of steps or of buildings.
ANSWERS_ONLY = tuple(kind for kind in ANSWERS if kind != "schedule")
CALIBRATION = (FLEET, FITS, REPORT)
DAYS, WITHOUT_FLEETS, UNFINISHED = "days", "without-fleets", "unfinished-run"
DAY_RECORD, DAY_STATE = "day.json", "state.npz"
LOCK = ".hvactwin.lock"


def fleet_weather(number: int) -> str:
    """The name of a fleet's own weather file. It is numbered, since two fleets' names may differ in case alone."""
    return f"weather_{number + 1}.csv"
