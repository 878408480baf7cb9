"""What a call and its rebound do to a village's voltage and transformer. Needs: pip install mosaik-pandapower-2"""

import tempfile
from pathlib import Path

import mosaik
import pandapower.networks
import pandas as pd

START, DAY = "2020-07-15 00:00:00", {"start": "2020-07-15", "timezone": "America/New_York"}
CALL = "time,shift_k\n2020-07-15 00:00,0.0\n2020-07-15 16:00,2.0\n2020-07-15 17:00,0.0\n2020-07-16 00:00,0.0\n"
SIMULATORS = {
    "weather": {"python": "hvactwin.simulators:WeatherPlayer"},
    "homes": {"python": "hvactwin.simulators:HomeSimulator"},
    "grid": {"python": "mosaik_components.pandapower:Simulator"},
    "call": {"python": "mosaik_csv:CSV"},
    "writer": {"python": "mosaik_csv_writer:CSVWriter"},
}

net = pandapower.networks.create_kerber_dorfnetz()  # 57 houses behind 400 kVA
net.load["p_mw"] = 0.001  # all but their air conditioners
far_end = pandapower.topology.calc_distance_to_bus(net, net.trafo.lv_bus.iloc[0]).idxmax()
with tempfile.TemporaryDirectory() as folder:
    call_file, result = Path(folder, "call.csv"), Path(folder, "result.csv")
    call_file.write_text(CALL)
    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        weather = world.start("weather", **DAY).Weather(scenario="smart-thermostats")
        call = world.start("call", sim_start=START, datafile=str(call_file)).Data()
        fleet = world.start("homes", **DAY).Fleet(preset="smart-thermostats", buildings=len(net.load), count=1)
        grid = world.start("grid", step_size=300).Grid(net=net).children_dict
        writer = world.start("writer", start_date=START, output_file=str(result)).CSVWriter()
        world.connect(weather, fleet, "outdoor_c", "outdoor_rise_k", "ghi_w_per_m2")
        world.connect(call, fleet, ("shift_k", "setpoint_shift_k"))
        for home, bus in zip(fleet.children, net.load.bus[: len(fleet.children)], strict=True):
            world.connect(home, grid[f"Bus-{bus}"], ("power_mw", "P_load[MW]"))
        world.connect(fleet, writer, "power_kw", "baseline_kw")
        world.connect(grid[f"Bus-{far_end}"], writer, ("Vm[pu]", "far_end_pu"))
        world.connect(grid["ExternalGrid-0"], writer, ("P[MW]", "transformer_mw"))  # all of it passes there
        world.run(20 * 3600, print_progress=False)
    table = pd.read_csv(result, index_col=0, parse_dates=True).rename(columns=lambda name: name.split("-")[-1])

hours = {"before": ("15:00", "15:55"), "call": ("16:00", "16:55"), "rebound": ("17:00", "17:55")}
worst = {"power_kw": "mean", "baseline_kw": "mean", "far_end_pu": "min", "transformer_mw": "max"}
print(pd.DataFrame({name: table.between_time(*span).agg(worst) for name, span in hours.items()}).T.round(3))
