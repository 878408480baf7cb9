"""Against pandapower, and coupled to it. It needs pandas 2, so `make test-peers` runs these apart from the rest."""

from importlib.util import find_spec

import numpy as np
import pytest
from builders import TINY
from dc_dispatch import dispatch_usd_per_h
from mosaik_examples import assert_call_and_rebound, example
from needs import missing, shared_data

import hvactwin
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.formats import read_grid
from hvactwin.scenarios.inputs.loading import load_case


@pytest.fixture(scope="session", autouse=True)
def _needs_pandapower():
    if not find_spec("pandapower"):
        missing("pandapower, which `make test-peers` installs,")


@pytest.mark.filterwarnings("ignore")
def test_line_flows_match_pandapower(small_run):
    import pandapower

    run, grid = hvactwin.open_run(small_run), load_case(small_run).grid
    network = pandapower.create_empty_network(sn_mva=100)
    for number in grid.buses:
        pandapower.create_bus(network, 230, index=number)
    pandapower.create_ext_grid(network, grid.buses[0])
    for start, end, x_pu in zip(grid.branches.from_bus, grid.branches.to_bus, grid.branches.x_pu, strict=True):
        pandapower.create_impedance(network, grid.buses[start], grid.buses[end], 0, x_pu, 100)
    pandapower.create_sgens(network, grid.buses, 0)
    buses, units, lines = (run.table(name).groupby("time") for name in ("buses", "generators", "lines"))
    for instant in run.system.time[::72]:
        at = buses.get_group(instant).set_index("bus").reindex(grid.buses).select_dtypes("number").fillna(0)
        injection_mw = (at.wind_mw - at.curtailed_mw + at.shed_mw - at.load_mw - at.hvac_mw).to_numpy(copy=True)
        np.add.at(injection_mw, grid.generators.bus, units.get_group(instant).power_mw)
        network.sgen["p_mw"] = injection_mw
        pandapower.rundcpp(network, numba=False)
        np.testing.assert_allclose(lines.get_group(instant).flow_mw, network.res_impedance.p_from_mw, atol=1e-4)


def test_pglib_30_bus_dispatch_matches_pandapower():
    import pandapower
    from pandapower.converter.pypower import from_ppc

    path = shared_data("pglib_opf/pglib_opf_case30_ieee.m")
    text = path.read_text()
    case = {
        name: np.loadtxt(text.split(f"mpc.{name} = [")[1].split("];")[0].replace(";", "").splitlines(), comments="%")
        for name in ("bus", "gen", "branch", "gencost")
    }
    network = from_ppc({"baseMVA": 100.0, "version": "2", **case})
    pandapower.rundcopp(network)
    assert dispatch_usd_per_h(read_grid(path, None, Findings()).grid, 283.4) == pytest.approx(
        network.res_cost, rel=1e-5
    )


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_feeder_example():
    table = example("feeder.py")
    call, rebound = assert_call_and_rebound(table)
    assert call["far_end_pu"] > rebound["far_end_pu"] + 0.005
    # The transformer carries the homes of the same step, their other load and the losses.
    assert (1000 * table["transformer_mw"] - table["power_kw"]).between(57, 65).all()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_scenario_loads_a_bus_of_mosaik_pandapower(tmp_path):
    flow = {"python": "mosaik_components.pandapower:Simulator", "model": "Grid", "init": {"step_size": 3600}}
    flow |= {"create": {"network_function": "case9"}, "inputs": {"Bus-4.P_load[MW]": "hvac_mw"}}
    keys = TINY | {"time.days": 2, "simulators.flow": flow | {"continues": True}}
    with_load = hvactwin.run("houses", tmp_path, keys | {"simulators.flow.outputs": {"Bus-4.P[MW]": "extra_load_mw"}})
    system = with_load.table("system")
    added_mw = system["load_mw"] - np.concatenate([day.load_actual_mw[:, 0] for day in load_case("houses", keys).days])
    # The bus has 90 MW of its own, and hears the step before, over midnight too.
    assert added_mw.tolist() == pytest.approx(90 + np.r_[0, system["hvac_mw"][:-1]], abs=1e-4)
