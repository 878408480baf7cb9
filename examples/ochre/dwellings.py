"""Runs OCHRE's dwellings for run.py, in OCHRE's own environment. Each line of JSON in gets one out."""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

from ochre import Dwelling
from ochre.utils import default_input_path

INPUTS = Path(default_input_path) / "Input Files"
WEATHER = Path(default_input_path) / "Weather/USA_CO_Denver.Intl.AP.725650_TMY3.epw"
# OCHRE brings two buildings, the second also after a retrofit.
KINDS = (
    ("BEopt_example.xml", "BEopt_example_schedule.csv"),
    ("bldg0112631-up00.xml", "bldg0112631_schedule.csv"),
    ("bldg0112631-up11.xml", "bldg0112631_schedule.csv"),
)
# The first comes with 71,325 Btu/h for 1,200 ft², over twice the usual. It gets 30,000, and a fan to match.
RESIZED = {0: {"Capacity (W)": 8792, "Rated Auxiliary Power (W)": 292}}
WARM_UP = timedelta(hours=8)


def build(home, start, days):
    """At a step of one minute OCHRE's compressors cycle. Its dead band is centred here, as ours is."""
    building, schedule = KINDS[home["kind"]]
    thermostat = {
        "Deadband Temperature (C)": home["deadband_k"],
        "Deadband Offset (C)": 0.5,
        "HVAC Cooling Minimum On Time": 3,
        "HVAC Cooling Minimum Off Time": 5,
    }
    dwelling = Dwelling(
        start_time=start - WARM_UP,
        time_res=timedelta(minutes=1),
        duration=WARM_UP + timedelta(days=days),
        hpxml_file=str(INPUTS / building),
        hpxml_schedule_file=str(INPUTS / schedule),
        weather_file=str(WEATHER),
        initial_temp_setpoint=home["setpoint_c"],
        verbosity=0,
        seed=home["seed"],
        Equipment={"HVAC Cooling": thermostat | RESIZED.get(home["kind"], {})},
    )
    for _ in range(WARM_UP // timedelta(minutes=1)):
        run_minute(dwelling, home["setpoint_c"])
    return dwelling


def run_minute(dwelling, setpoint_c):
    dwelling.update({"HVAC Cooling": {"Setpoint": setpoint_c}, "HVAC Heating": {"Setpoint": 10}})


def reading(dwelling):
    cooler = dwelling.get_equipment_by_end_use("HVAC Cooling")
    return {
        "air_c": dwelling.envelope.indoor_zone.temperature,
        "power_kw": cooler.electric_kw,
        # OCHRE's least run holds the mode at "On" even after the compressor has stopped.
        "running": float(cooler.speed_idx > 0),
        "rated_heat_kw": cooler.capacity_list[-1] / 1000,
        "rated_kw": cooler.capacity_list[-1] * cooler.eir_list[-1] / 1000,
    }


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr  # OCHRE prints its warnings
    print(json.dumps(str(WEATHER)), file=answers, flush=True)
    for line in sys.stdin:
        order = json.loads(line)
        if isinstance(order, dict):
            dwellings = [build(home, datetime.fromisoformat(order["start"]), order["days"]) for home in order["homes"]]
        else:
            for dwelling, setpoint_c in zip(dwellings, order, strict=True):
                run_minute(dwelling, setpoint_c)
        print(json.dumps([reading(dwelling) for dwelling in dwellings]), file=answers, flush=True)
