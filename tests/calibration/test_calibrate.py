"""Calibration on logs of homes whose truth is known."""

import shutil

import numpy as np
import pandas as pd
import pytest
from browser import visit
from builders import cli, files_in
from etp import integrate
from field import FIELD, some_homes
from logs import as_ecobee, shift_kwh_per_k, simulated_logs, write_each
from needs import shared_data
from scipy.stats import multivariate_normal

import hvactwin
from hvactwin.calibration import model
from hvactwin.calibration.fit import fit
from hvactwin.calibration.scores import first_held_out, score
from hvactwin.calibration.seasons import seasons_of
from hvactwin.core.fleet import FIT_ERRORS
from hvactwin.core.timetable import parse_schedule
from hvactwin.readers.logs.log import Entries, Log, on_even_steps
from hvactwin.scenarios.fleet_day.chance import redraws
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.writing import write_fleets

SERIAL = "311022334455"


@pytest.fixture(scope="module")
def simulated():
    return simulated_logs(8, 12, seed=5, **{"time.start": "2020-07-08"})


@pytest.fixture(scope="module")
def fitted(simulated, tmp_path_factory):
    (truth, table), folder = simulated, tmp_path_factory.mktemp("fitted")
    pd.DataFrame({"id": truth.id, "p_max_kw": truth.p_max_kw, "count": 1250}).to_csv(folder / "homes.csv", index=False)
    return hvactwin.calibrate(write_each(table, folder / "logs"), folder / "out", folder / "homes.csv")


def one_home(simulated, number=0):
    truth, table = simulated
    return table[table["id"] == truth.id[number]].drop(columns="id").reset_index(drop=True)


def as_log(table):
    names = {"cool_runtime_s": "cool_s"}
    columns = {names.get(name, name): table[name].to_numpy(np.float32) for name in table if name != "time"}
    clock_s = pd.to_datetime(table["time"].str[:19]).to_numpy("datetime64[s]").astype(float)
    return on_even_steps("home", Entries("plain", clock_s, np.full(len(table), -4 * 3600.0), columns), None)


def calibrated(tmp_path, options=None, **tables):
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return hvactwin.calibrate([tmp_path / f"{name}.csv" for name in tables], tmp_path / "out", **options or {})


def test_the_filters_likelihood_and_predictions_are_those_of_the_model_written_out():
    random, steps = np.random.default_rng(0), 30
    columns = {"indoor_c": 23 + random.random(steps), "outdoor_c": np.full(steps, 35.0), "cool": random.random(steps)}
    (season,) = seasons_of(Log("a", "plain", 0.0, 900.0, np.zeros(steps), columns, True), {})
    point = model.PRIOR_MEAN + np.where(np.array(model.NAMES) == "reading_at", np.arctanh(-5 / 6) + 0.3, 0)
    values, found = model.named(point), model.Drivers(season).filtered(point[None], np.array([0]))
    sizes = {f"{name}_kw_per_k": values[name] for name in ("ua", "hm")} | {"cop": 1}
    home = some_homes(1, **sizes, ca_kwh_per_k=values["ca"], cm_kwh_per_k=values["cm"])

    def air_c(start_c, outdoor_c, runtime, gain):
        start = np.reshape(start_c, (2, 1))
        return integrate(home, start, 0.25, np.full(steps + 1, outdoor_c), runtime, gain / 2, gain / 2)[:-1, 0, 0]

    gain, none = values["internal_gain"] + values["aperture"] * season.ghi_w_per_m2 / 1000, np.zeros(steps)
    mean_c = air_c([season.indoor_c[0]] * 2, 35, season.runtime, gain)
    np.testing.assert_allclose(found.predicted_c[0, 0, :steps], mean_c, atol=1e-7)

    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    by_air, by_mass = air_c([1, 0], 0, none, none), air_c([0, 1], 0, none, none)
    by_kick = np.tril(by_air[lags])[:, 1:] * values["air_noise"] * 0.25**0.5
    by_gain = np.tril(air_c([0, 0], 0, none, np.eye(steps)[0])[lags])
    covariance = 4 * np.outer(by_air, by_air) + np.outer(by_mass, by_mass) + by_kick @ by_kick.T
    for name, hours in (("quick_noise", model.QUICK_GAIN_H), ("slow_noise", model.SLOW_GAIN_H)):
        covariance += values[name] ** 2 * by_gain @ np.exp(-0.25 * np.abs(lags) / hours) @ by_gain.T
    theirs = multivariate_normal(mean_c, covariance + values["reading_noise"] ** 2 * np.eye(steps)).logpdf(
        season.indoor_c
    )
    ours = -(found.innovation**2).sum() / 2 - steps * np.log(found.spread_k[0] * np.sqrt(2 * np.pi))
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_flexibility_equipment_and_schedules_are_recovered(simulated, fitted):
    truth, fits, fleet = simulated[0], fitted.fits, fitted.fleet
    true = shift_kwh_per_k(truth)
    assert fleet["id"].tolist() == truth.id.tolist() and np.median(np.abs(fits["shift_kwh_per_k"] / true - 1)) < 0.15
    assert ((fits["shift_kwh_per_k_low"] < true) & (true < fits["shift_kwh_per_k_high"])).sum() >= 6
    assert fleet["equipment"].tolist() == truth.equipment.tolist() and fleet["equipment"].nunique() == 2
    assert np.median(np.abs(fleet["deadband_k"] - truth.deadband_k)) < 0.03
    np.testing.assert_allclose(fleet["setpoint_c"], truth.setpoint_c, atol=0.006)
    assert any(truth.schedule) and fits["runtime_cv_pct"].median() < 30
    for ours, theirs in zip(fleet["schedule"], truth.schedule, strict=True):
        assert [one[:3] for one in parse_schedule(ours)] == [one[:3] for one in parse_schedule(theirs)]


def test_the_fit_that_is_scored_never_sees_the_held_out_days(simulated, tmp_path):
    table, held_out = one_home(simulated), int(0.72 * 12 * 288)
    stronger = table.assign(cool_runtime_s=table["cool_runtime_s"] * np.where(table.index < held_out, 1, 0.5))
    first, second = (seasons_of(as_log(one), {})[0] for one in (table, stronger))
    seen = [fit(season.part(slice(first_held_out(season)))).point for season in (first, second)]
    assert (seen[0] == seen[1]).all()
    fits = calibrated(tmp_path, home=table, stronger=stronger).fits
    assert fits["rmse_k"][1] == pytest.approx(score(second, seen[0], first_held_out(second)).rmse_k, rel=1e-3)
    assert fits["rmse_k"][1] > 2 * fits["rmse_k"][0] and fits["ua_kw_per_k"][0] != fits["ua_kw_per_k"][1]


def test_a_meter_gives_the_kw_and_without_one_they_are_assumed_and_said(simulated, tmp_path):
    truth, table = simulated[0], one_home(simulated, number := list(simulated[0].stages).index(1))
    drawn = np.interp(table["outdoor_c"], (25, 35, 45), (1.08, 1, 0.89)) / np.interp(
        table["outdoor_c"], (25, 35, 45), (1.33, 1, 0.7)
    )
    metered = table.assign(power_kw=truth.p_max_kw[number] * drawn * table["cool_runtime_s"] / 300)
    found = calibrated(tmp_path, both=metered, meter=metered.drop(columns="cool_runtime_s"), runtime=table)
    assert found.fleet["p_max_kw"].tolist() == pytest.approx([truth.p_max_kw[number]] * 2 + [3], rel=0.01)
    assert found.fits["assumed"].str.contains("p_max_kw").tolist() == [False, False, True]
    assert "1 homes have no rating or meter" in found.warnings[0]
    assert found.fits["shift_kwh_per_k"][1] == pytest.approx(found.fits["shift_kwh_per_k"][0], rel=0.05)


def test_gaps_spikes_a_holiday_and_missing_set_points_are_ordinary(simulated, fitted, tmp_path):
    number = next(row for row, text in enumerate(simulated[0].schedule) if text)
    table = one_home(simulated, number)
    rough = table.drop(index=range(700, 1000)).assign(mode="cool")
    rough.loc[[50, 2000], "indoor_c"] = 40, -999
    rough.loc[1500:1530, "outdoor_c"] = np.nan
    rough.loc[2100:2500, ["mode", "cool_setpoint_c"]] = "off", 32
    found = calibrated(tmp_path, rough=rough, bare=table.drop(columns=["cool_setpoint_c", "ghi_w_per_m2"]))
    assert found.fleet["schedule"][0] == fitted.fleet["schedule"][number]
    assert found.fleet["schedule"][1].startswith("mon-fri") and "+1" in found.fleet["schedule"][1]
    for column in ("capacity_over_ca_k_per_h", "capacity_over_ua_k"):
        assert found.fits[column].tolist() == pytest.approx([fitted.fits[column][number]] * 2, rel=0.25)


def test_logs_that_cannot_serve_are_named_and_stop_no_other(simulated, tmp_path):
    table = one_home(simulated)
    shuffled = np.random.default_rng(0).permutation(table["cool_runtime_s"])
    tables = {
        "ok": table,
        "short": table[:1000],
        "idle": table.assign(cool_runtime_s=0),
        "poor": table.assign(cool_runtime_s=shuffled),
        "poor-another": table.assign(cool_runtime_s=one_home(simulated, 1)["cool_runtime_s"]),
        "poor-swapped": table.rename(columns=lambda name: name.replace("cool", "heat")),
        "poor-stuck": table.assign(indoor_c=22),
        "no weather": table.drop(columns="outdoor_c"),
        "no log": table[["time"]],
        "unreadable": table.assign(indoor_c="warm"),
    }
    found = calibrated(tmp_path, **tables)
    assert found.fits["status"].tolist() == [name.split("-")[0] for name in tables] and found.fleet["id"].tolist() == [
        "ok"
    ]
    assert found.fits["reason"][1:].str.endswith(".").all()
    with pytest.raises(hvactwin.InputError, match=r"nothing was written.\nshort: It has 3.\d days"):
        hvactwin.calibrate(tmp_path / "short.csv", tmp_path / "none")


def test_no_serial_number_or_room_reaches_an_output(simulated, tmp_path):
    (logs := tmp_path / f"zip-90210/{SERIAL}").mkdir(parents=True)
    text = as_ecobee(one_home(simulated), SERIAL, "Nursery")
    (logs / f"report-{SERIAL}-2020-07.csv").write_text(text)
    (logs / "report-411022334455-2020-07.csv").write_text(text.replace("\n2020-", "\nday "))
    (logs / "report-511022334455-2020-07.csv").write_text(text.replace(",cool,7", ",cool,x7"))
    pd.DataFrame({"id": [f"report-{SERIAL}-2020-07"], "p_max_kw": 2.2}).to_csv(tmp_path / "homes.csv", index=False)
    found = hvactwin.calibrate(tmp_path / "zip-90210", tmp_path / "out", tmp_path / "homes.csv")
    assert found.fits["id"].tolist() == ["home-1", "home-2", "home-3"] and found.fleet["p_max_kw"].tolist() == [2.2]
    for content in files_in(tmp_path / "out").values():
        assert not any(secret in content for secret in (b"1022334455", b"Nursery", b"zip-90210"))


def test_a_home_is_not_counted_once_where_the_others_are_given_a_count(simulated, tmp_path):
    (tmp_path / "known.csv").write_text("id,count\nanother,500\n")
    with pytest.raises(hvactwin.InputError, match="none for 1 homes, such as home"):
        calibrated(tmp_path, {"homes": tmp_path / "known.csv"}, home=one_home(simulated))


def test_a_table_of_homes_needs_no_number(simulated, tmp_path):
    (tmp_path / "known.csv").write_text("id,equipment,cop\nhome,modulating,\nanother,two-stage,\n")
    found = calibrated(tmp_path, {"homes": tmp_path / "known.csv"}, home=one_home(simulated))
    assert (
        found.fleet["equipment"].tolist() == ["modulating"] and "1 of its 2 ids belong to no log" in found.warnings[0]
    )


def test_only_an_earlier_calibration_is_overwritten(fitted, tmp_path):
    log, out = fitted.folder.parent / "logs/homes-1.csv", shutil.copytree(fitted.folder, tmp_path / "out")
    with pytest.raises(hvactwin.InputError, match="pass --overwrite"):
        hvactwin.calibrate(log, out)
    assert len(hvactwin.calibrate(log, out, overwrite=True).fleet) == len(pd.read_csv(out / "fleet.csv")) == 1
    (out / "fits.csv").unlink()
    with pytest.raises(hvactwin.InputError, match=r"already holds fleet\.csv, report\.html\. Choose another folder\."):
        hvactwin.calibrate(log, out, overwrite=True)


def test_true_homes_are_drawn_with_the_fits_errors_anew_for_each_sample(fitted):
    keys = {"fleets.homes.file": fitted.folder / "fleet.csv", "twin.parameter_error": 0, "fleets.homes.count": 2000}
    case, row = load_case("smart-thermostats", keys), fitted.fleet.iloc[0]
    first, second = (redraws(case, "homes")(sample).take(slice(2000)) for sample in (0, 1))
    columns = ["ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k"]
    logarithms = np.log([getattr(first, column) / row[column] for column in columns])
    assert logarithms.std(axis=1) == pytest.approx(row[list(FIT_ERRORS)].tolist(), rel=0.06)
    stated = np.array(row["error_correlations"].strip("[]").split(), float)
    assert np.corrcoef(logarithms)[np.triu_indices(4, 1)] == pytest.approx(stated, abs=0.07)
    assert (first.ua_kw_per_k != second.ua_kw_per_k).all()
    assert redraws(load_case("smart-thermostats", keys | {"twin.fit_error": 0}), "homes") is None


@pytest.mark.parametrize(
    ("column", "cell"),
    [("ua_error", "20"), ("error_correlations", "0.9 0.9 0 -0.9 0 0"), ("error_correlations", "0.5")],
)
def test_bad_errors_in_a_fleet_are_refused(fitted, tmp_path, column, cell):
    fitted.fleet.assign(**{column: cell}).to_csv(tmp_path / "fleet.csv", index=False)
    with pytest.raises(hvactwin.InputError, match=f"row 2, column {column}"):
        load_case("smart-thermostats", {"fleets.homes.file": tmp_path / "fleet.csv"})


@pytest.mark.slow
def test_fitted_models_control_the_true_homes_or_homes_drawn_from_their_errors(simulated, fitted, tmp_path):
    write_fleets({"homes": simulated[0]}, tmp_path / "truth.csv")
    keys = {key: value for key, value in FIELD.items() if not key.startswith("fleets")}
    keys |= {"fleets.homes.file": fitted.folder / "fleet.csv", "twin.parameter_error": 0, "twin.most_homes": 1000}
    run = hvactwin.run("smart-thermostats", tmp_path / "run", keys | {"twin.true_file": tmp_path / "truth.csv"})
    assert run.summary["reserve"]["effect_share"] == pytest.approx(1, abs=0.1)
    assert run.summary["comfort"]["excess_rate"] <= 0.01
    assert load_case(run.folder).true_rows["homes"].ua_kw_per_k.tolist() == simulated[0].ua_kw_per_k.tolist()
    run = hvactwin.run("smart-thermostats", run.folder, keys, overwrite=True)
    assert (run.folder / "true_fleet.csv").exists() and not (run.folder / "true_rows.csv").exists()
    sure, unsure = (hvactwin.validate(run, 3, overrides={"twin.fit_error": k}, cores=1).summary for k in (0, 3))
    # In the same weathers, other homes cycle otherwise.
    starts = [found["homes"]["baseline_starts"]["value"] for found in (sure, unsure)]
    assert starts[1] != pytest.approx(starts[0], rel=0.01)


@pytest.mark.slow
def test_a_year_with_both_seasons_is_fitted_twice_and_its_report_draws(tmp_path):
    weather = pd.read_csv(shared_data("thermostats/logs/epa_c61bad.csv")).rename(columns={"t_out": "outdoor_c"})
    weather[["time", "outdoor_c"]].to_csv(tmp_path / "weather.csv", index=False)
    log = shutil.copy(shared_data("thermostats/native/epa_interval_c61bad.csv"), tmp_path / '<b>&"home".csv')
    done = cli("calibrate", log, "--weather", tmp_path / "weather.csv", "--out", tmp_path / "out")
    assert "have both seasons" in done.stdout, done.stderr
    fits = pd.read_csv(tmp_path / "out/fits.csv")
    assert fits["mode"].tolist() == ["cool", "heat"] and fits["status"].tolist() == ["ok", "ok"]
    assert fits["days"].min() > 120 and fits["days"].sum() > 340
    winter = hvactwin.calibrate(log, tmp_path / "winter", weather=tmp_path / "weather.csv", season="heat").fleet
    assert winter["mode"].tolist() == ["heat"] and winter["backup_heat_kw"][0] > 1
    assert (
        hvactwin.check("smart-thermostats", {"fleets.homes.file": tmp_path / "winter/fleet.csv"})["fleet"]["rows"] == 1
    )
    page = visit(tmp_path / "out/report.html")
    assert page.dom.count('class="main-svg"') >= 3 and not page.console and "<b>&" not in page.dom
