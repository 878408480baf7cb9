"""The deterministic unit commitment, stated in PyPSA."""

import pandas as pd


def pypsa_objective_usd(system, reserve=None):
    """``reserve`` is MW up, MW down, hours to respond, and USD/MWh of a shortfall."""
    import pypsa

    grid, units, tariff = system.grid, system.grid.generators, system.tariff
    wind_mw, load_mw = (mw.reshape(24, -1).mean(axis=1) for mw in (system.wind_forecast_mw, system.load_forecast_mw))
    network = pypsa.Network(snapshots=range(24))
    network.add("Bus", [str(bus) for bus in range(len(grid.buses))])
    for i, name in enumerate(grid.branches.name):
        ends = {"bus0": str(grid.branches.from_bus[i]), "bus1": str(grid.branches.to_bus[i])}
        network.add("Line", name, x=grid.branches.x_pu[i], s_nom=grid.branches.limit_mw[i], **ends)
    # With one scenario the paper's slack is paid for twice: once in the schedule and once when it happens.
    slack_usd = 0 if system.rules.production_costs else 1.3 * units.cost_linear_usd_per_mwh.max()
    for bus in system.load_bus:
        share_mw = system.load_shares[bus, 0] * load_mw
        network.add("Load", f"load {bus}", bus=str(bus), p_set=share_mw)
        price = tariff.shedding_usd_per_mwh + slack_usd
        network.add("Generator", f"shed {bus}", bus=str(bus), p_nom=1000, p_max_pu=share_mw / 1000, marginal_cost=price)
    waste_usd = tariff.curtailment_usd_per_mwh + slack_usd
    network.add(
        "Generator", "wind", bus=str(system.wind_bus[0]), p_nom=200, p_max_pu=wind_mw / 200, marginal_cost=-waste_usd
    )
    for i, name in enumerate(units.name):
        ramp, least = units.ramp_mw_per_h[i] / units.p_max_mw[i], units.p_min_mw[i] / units.p_max_mw[i]
        network.add(
            "Generator", name, bus=str(units.bus[i]), committable=True, p_nom=units.p_max_mw[i], p_min_pu=least,
            marginal_cost=units.cost_linear_usd_per_mwh[i], stand_by_cost=units.cost_fixed_usd_per_h[i],
            start_up_cost=units.startup_cost_usd[i], shut_down_cost=units.shutdown_cost_usd[i],
            min_up_time=int(units.min_up_h[i]), min_down_time=int(units.min_down_h[i]),
            up_time_before=int(units.initial_on_h[i]), ramp_limit_up=ramp, ramp_limit_down=ramp,
            ramp_limit_start_up=max(ramp, least), ramp_limit_shut_down=max(ramp, least),
        )  # fmt: skip
    _add_other_assets(network, system)
    network.optimize.create_model()
    if reserve:
        _add_reserve(network, units, wind_mw, *reserve)
    network.optimize.solve_model(
        solver_name="highs", solver_options={"mip_rel_gap": 0, "threads": 1, "output_flag": False}
    )
    assert network.generators_t.status.round().nunique().max() == 2
    return network.objective + waste_usd * wind_mw.sum()


def _add_other_assets(network, system):
    """PyPSA pays for a store's discharge alone, so charging is a link that earns the end value."""
    links, storage = system.grid.links, system.grid.storage
    for site, mw in enumerate(system.profile_forecast_mw.T):
        most = mw.reshape(24, -1).mean(axis=1) / 1000
        least, bus = most * (system.profiles.kind[site] != "solar"), str(system.profiles.bus[site])
        network.add("Generator", f"site {site}", bus=bus, p_nom=1000, p_max_pu=most, p_min_pu=least)
    for i, name in enumerate(links.name):
        ends = {"bus0": str(links.from_bus[i]), "bus1": str(links.to_bus[i])}
        network.add("Link", name, p_nom=links.limit_mw[i], p_min_pu=links.least_mw[i] / links.limit_mw[i], **ends)
    for i, name in enumerate(storage.name):
        bus, kept, usd = str(storage.bus[i]), storage.round_trip_efficiency[i], storage.end_value_usd_per_mwh[i]
        network.add("Bus", name)
        network.add("Store", name, bus=name, e_nom=storage.energy_mwh[i], e_initial=storage.initial_mwh[i])
        network.add(
            "Link", "in", bus0=bus, bus1=name, p_nom=storage.charge_mw[i], efficiency=kept, marginal_cost=-usd * kept
        )
        network.add("Link", "out", bus0=name, bus1=bus, p_nom=storage.discharge_mw[i], marginal_cost=usd)


def _add_reserve(network, units, wind_mw, up_mw, down_mw, hours, short_usd):
    model, snapshots = network.model, [network.snapshots]

    def of(variable, name):
        (dimension,) = set(model[variable].dims) - {"snapshot"}
        return model[variable].sel({dimension: name}, drop=True)

    short_up, short_down = (model.add_variables(0, coords=snapshots, name=f"short {side}") for side in ("up", "down"))
    held_up, held_down = short_up - of("Generator-p", "wind"), short_down + of("Generator-p", "wind")
    for i, name in enumerate(units.name):
        reach_mw, power, on = units.ramp_mw_per_h[i] * hours, of("Generator-p", name), of("Generator-status", name)
        up, down = (
            model.add_variables(0, reach_mw, coords=snapshots, name=f"{name} {side}") for side in ("up", "down")
        )
        model.add_constraints(power + up - units.p_max_mw[i] * on <= 0)
        model.add_constraints(power - down - units.p_min_mw[i] * on >= 0)
        held_up, held_down = held_up + up, held_down + down
    model.add_constraints(held_up >= pd.Series(up_mw - wind_mw, network.snapshots))
    model.add_constraints(held_down >= down_mw)
    model.objective = model.objective.expression + short_usd * (short_up + short_down).sum()
