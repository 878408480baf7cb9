"""Peak events: their physics, their strategies, their credits and their input."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import cli, files_in
from needs import RELEASES
from scipy import integrate

import hvactwin
from hvactwin import InputError
from hvactwin.controllers.events import PeakEvent

SCENARIO = """
[time]
start = 2021-07-15
timezone = "America/New_York"
[weather]
file = "weather.csv"
sigma_k = 0
[fleets.homes]
file = "fleet.csv"
control = "setpoint"
[programme]
samples = 3
warm_up_days = 1
other_overrides = []
"""
# At 33 °C each draws 1 kW, and can draw 3.
FLEET = """\
id,ua_kw_per_k,hm_kw_per_k,ca_kwh_per_k,cm_kwh_per_k,cop,p_max_kw,setpoint_c,band_k,count,mass_fraction,p_min_kw
a,0.3,1.0,1.0,3.0,3,3,23,1.1,60,0,0
"""
FEW = {"programme.samples": 3, "programme.most_homes": 200, "programme.warm_up_days": 1}


def write_weather(path, outdoor_c=lambda times: 33.0, first="2021-06-15"):
    times = pd.date_range(first, "2021-07-25", freq="h", tz="America/New_York")
    pd.DataFrame({"time": times, "outdoor_c": outdoor_c(times), "ghi_w_per_m2": 0}).to_csv(path, index=False)


@pytest.fixture
def steady(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "fleet.csv").write_text(FLEET)
    write_weather(tmp_path / "weather.csv")
    return tmp_path


def called(folder, at="16:00", hours=3, offset_k=2, keys=None, **options):
    options |= {"out": folder / "out", "overwrite": True, "cores": 1, "overrides": keys}
    return hvactwin.event(options.pop("scenario", folder), at, hours, offset_k, **options)


def by_integrator(offset_k_at, hours):
    """The change of load by the hour, under a stiff thermostat. States are the air, the mass and the energy."""

    def rates(hour, state):
        load_kw = 3 - 0.3 * state[0] + state[1] - state[0]
        power_kw = np.clip(load_kw / 3 + 300 * (state[0] - offset_k_at(hour)), 0, 3)
        return [load_kw - 3 * power_kw, (state[0] - state[1]) / 3, power_kw - 1]

    path = integrate.solve_ivp(rates, (0, hours), [0, 0, 0], "LSODA", np.arange(hours + 1), max_step=0.01, rtol=1e-7)
    return np.diff(path.y[2])


@pytest.mark.parametrize("control", ["setpoint", "power"])
def test_pre_cooling_set_back_and_release_give_what_an_integrator_gives(steady, control):
    keys = {"fleets.homes.control": control, "time.step_minutes": 1 if control == "power" else 5}
    found = called(steady, keys=keys, pre_hours=2, pre_k=1, release_hours=2)
    table = found.table().set_index("time")["2021-07-15 14:00":"2021-07-15 23:00"]
    expected_kw = by_integrator(lambda hour: -1 if hour < 2 else 2 * np.clip((7 - hour) / 2, 0, 1), 10)
    assert table["change_kw_per_home"].to_numpy() == pytest.approx(expected_kw, abs=0.04)
    assert table["baseline_kw_per_home"].to_numpy() == pytest.approx(1, abs=1e-3)
    assert table["change_mw"].to_numpy() == pytest.approx(table["change_kw_per_home"] * 60 / 1000, abs=1e-5)
    assert table["air_f"].iloc[4] == pytest.approx(77, abs=0.05) and table["outside_band_pct"].iloc[4] == 100
    assert found.summary["cut_kw_per_home"]["value"] == pytest.approx(-expected_kw[2:5].mean(), abs=0.01)
    assert found.summary["held_kw_per_home"]["value"] == pytest.approx(-expected_kw[2:5].max(), abs=0.02)
    assert found.summary["snap_back_kw_per_home"]["value"] == pytest.approx(expected_kw[5:].max(), abs=0.04)


def test_the_energy_that_is_saved_or_owed_is_what_the_warmer_homes_did_not_take_in(steady):
    found = called(steady, hours=4)
    table = found.table()
    kept_out_kwh = 0.3 * (table["air_c"] - table["baseline_air_c"]).sum() / 3
    figures = found.table("events").iloc[0]
    assert figures["owed_kwh_per_home"] > 0.1
    assert figures["net_kwh_per_home"] + figures["owed_kwh_per_home"] == pytest.approx(-kept_out_kwh, abs=0.02)


@pytest.mark.parametrize("scenario", ["smart-thermostats", "houses", "baseboards"])
def test_an_event_with_no_offset_changes_nothing(tmp_path, scenario):
    table = called(tmp_path, "22:00", 4, 0, FEW | {"programme.other_overrides": []}, scenario=scenario).table()
    assert table["baseline_kw_per_home"].max() > 0.3 and len(table) == 48
    assert not table[["change_kw_per_home", "opted_out_pct"]].to_numpy().any()
    assert table["air_c"].equals(table["baseline_air_c"])


def test_a_heated_fleet_is_set_back_the_other_way_and_proportional_thermostats_droop(steady):
    write_weather(steady / "weather.csv", lambda times: 3.0)
    header, row = FLEET.replace(",3,3,23,", ",1,24,23,").split()
    (steady / "fleet.csv").write_text(
        f"{header},mode,equipment,deadband_k\n{row.replace(',60,', ',1,')},heat,proportional,2"
    )
    table = called(steady, keys={"programme.warm_up_days": 3}, offset_k=None, offset_f=3.6).table()
    # The output is 24 (24 - air) / 2 kW, and the loss is 0.3 (air - 3).
    assert table["baseline_air_c"].iloc[-1] == pytest.approx(288.9 / 12.3, abs=1e-3)
    assert (table["air_c"] - table["baseline_air_c"]).min() == pytest.approx(-2, abs=0.15)


def test_a_duty_limit_holds_every_home_and_the_fleet_to_its_share(steady):
    hours = called(steady, offset_k=None, duty=0.2).table("event_hours").query("phase == 'during'")
    assert hours["change_kw_per_home"].to_numpy()[1:] == pytest.approx(0.2 * 3 - 1, abs=0.03)
    event = PeakEvent(0, 2, duty=0.5)
    locked = np.array([event.offsets_k(300 * step, np.ones(50)) for step in range(24)]) > 0
    assert (locked.mean(axis=0) == 0.5).all() and np.ptp(locked.mean(axis=1)) < 0.1


def test_staggered_groups_are_the_same_event_at_later_times(steady):
    plain = called(steady, hours=2).table()["change_kw_per_home"]
    staggered = called(steady, hours=2, groups=2, stagger_minutes=120)
    expected = (plain + plain.shift(2, fill_value=0)) / 2
    assert staggered.table()["change_kw_per_home"][: len(plain)].to_numpy() == pytest.approx(expected, abs=1e-5)
    assert len(staggered.table("event_hours").query("phase == 'during'")) == 4


def test_other_rates_of_overrides_are_those_that_the_scenario_would_give_with_them(tmp_path):
    found = called(tmp_path, keys=FEW, scenario="smart-thermostats")
    last = found.table("event_hours").query("phase == 'during' and hour == 3").set_index("overrides")
    assert last["opted_out_pct"][0] == 0 < last["opted_out_pct"][0.15] < last["opted_out_pct"][0.9]
    assert last["change_kw_per_home"].is_monotonic_increasing
    cut = found.summary["cut_kw_per_home"]
    assert 0.5 < cut["low"] < cut["value"] < cut["high"] < 3
    keys = FEW | {"twin.overrides": 0.9, "programme.other_overrides": []}
    own = called(tmp_path, keys=keys, scenario="smart-thermostats").table("event_hours").query("phase == 'during'")
    assert own["change_kw_per_home"].iloc[-1] == pytest.approx(last["change_kw_per_home"][0.9], abs=1e-5)


def test_the_search_keeps_its_limit_or_says_that_it_cannot(steady):
    plain = called(steady).summary
    found = called(steady, most_snap_back_kw=0.4)
    assert plain["snap_back_kw_per_home"]["value"] > 0.4 >= found.summary["snap_back_kw_per_home"]["value"]
    assert found.summary["held_kw_per_home"]["value"] > plain["held_kw_per_home"]["value"] + 0.1
    (chosen,) = found.summary["events"]
    assert chosen["pre_k"] > 0 and 0 < chosen["release_hours"] < 8 and not found.summary["warnings"]
    (warning,) = called(steady, most_snap_back_kw=0.01, release_hours=1, pre_k=0).summary["warnings"]
    assert "over the limit of 0.01" in warning


def test_the_hottest_days_are_chosen_and_the_folder_runs_again_to_the_same_answer(steady):
    write_weather(steady / "weather.csv", lambda times: 30 + 2 * (times.day % 4 == 1) + (times.day == 16))
    (steady / "scenario.toml").write_text(SCENARIO + "[[events]]\nstart = 16:00:00\nhottest = 3\nhours = 1\nduty = 1")
    found = called(steady, None, None, 1, {"time.days": 8, "weather.sigma_k": 1})
    assert found.table("events")["time"].dt.day.tolist() == [16, 17, 21]
    again = hvactwin.event(found.folder, out=steady / "again", cores=1)
    pd.testing.assert_frame_equal(again.table(), found.table())
    assert hvactwin.report(again.folder).exists()
    with pytest.raises(InputError, match="written by `hvactwin event`"):
        hvactwin.validate(again.folder)


def test_homes_warm_up_on_the_earlier_days_of_the_file_that_is_played(steady):
    write_weather(steady / "weather.csv", lambda times: np.where(times < "2021-07-15", 22.0, 33.0))
    keys = {"time.start": "2022-07-01", "weather.start": "2021-07-20", "programme.warm_up_days": 2}
    hot = called(steady, "2022-07-01 01:00", keys=keys)
    assert hot.table()["outdoor_c"].min() == 33 and not hot.summary["warnings"]
    assert called(steady, "2022-06-25 01:00", keys=keys).table()["outdoor_c"][0] == 22
    write_weather(steady / "weather.csv", first="2021-07-15")
    assert "repeated for the warm-up" in called(steady).summary["warnings"][0]


def test_fleets_count_by_their_homes_and_many_rows_are_sampled_fairly(steady):
    header, row = FLEET.split()
    large = [row.replace("a,0.3,", f"b{n},0.6,").replace(",60,", ",3,") for n in range(60)]
    (steady / "more.csv").write_text("\n".join([header, *large]))
    keys = {"fleets.more": {"file": steady / "more.csv"}, "programme.most_homes": 50}
    table = called(steady, keys=keys).table()
    assert table["baseline_kw_per_home"][0] == pytest.approx(1.75, abs=1e-3)
    assert table["baseline_mw"][0] == pytest.approx(0.42, abs=1e-3)


def test_credits_are_true_on_days_that_are_alike_until_pre_cooling_inflates_them(steady):
    (steady / "other.csv").write_text("hour;weekday_kw\n" + "".join(f"{hour};0,5\n" for hour in range(1, 25)))
    keys = {"other_use": {"file": steady / "other.csv", "daily_noise": 0, "hourly_noise": 0}, "time.step_minutes": 15}
    keys |= {"programme.history_days": 20, "programme.control_homes": 1_000_000}
    found = called(steady, keys=keys, baselines=True, pre_hours=2, pre_k=1)
    table, credits = found.table(), found.table("credits").set_index("baseline")
    assert table["baseline_kw_per_home"].to_numpy() == pytest.approx(1.5, abs=1e-3)
    added_kw = table["change_kw_per_home"][14] / 3
    expected_kw = [min(added_kw, 0.3), 0, added_kw, added_kw, 0]
    assert added_kw > 0.1 and credits["error_kw_per_home"].to_numpy() == pytest.approx(expected_kw, abs=2e-3)
    assert credits["inflation_kw_per_home"].to_numpy() == pytest.approx(expected_kw, abs=2e-3)
    noisy = called(steady, keys=keys | {"other_use": {}}, baselines=True).summary["credited"]
    assert noisy["control group"]["spread_kw_per_home"] < 0.002 < noisy["10-in-10"]["spread_kw_per_home"]
    assert not (called(steady).folder / "credits.csv").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"at": None}, "--at: missing"),
        ({"at": "16"}, "--at: is no time"),
        ({"at": "2021-07-15"}, "--at: is no time"),
        ({"at": "4:00 pm"}, "--at: is no time"),
        ({"at": "16:02"}, "must be whole steps of 5 minutes"),
        ({"at": "2021-11-07 01:00"}, "the clocks change then"),
        ({"at": "2021-09-01 16:00"}, "no values from"),
        ({"at": ["16:00", "18:00"]}, "overlap"),
        ({"at": ["2021-07-15 16:00", "2023-07-15 16:00"]}, "over the limit of 366"),
        ({"hours": None}, "--hours: missing"),
        ({"offset_k": -2}, "--offset-k: should be greater"),
        ({"offset_k": None}, "give the set-back"),
        ({"offset_f": 3}, "not both"),
        ({"pre_k": 1}, "pre-cooling needs both"),
        ({"pre_kk": 1}, "Did you mean pre_k"),
        ({"groups": 3}, "staggering needs both"),
        ({"hottest": 2}, "too few to choose 2"),
        (
            {"at": "2021-06-22 16:00", "baselines": True},
            "10-in-10: needs 10 working days .* has 4.* begin on 2021-06-16",
        ),
        ({"replay": "log.csv"}, "the log gives the events"),
        ({"keys": {"events": [{"start": "16:00", "hour": 2}]}}, "events.0.hour: unknown. Did you mean hours"),
    ],
)
def test_a_faulty_event_is_refused_before_anything_is_written(steady, options, said):
    with pytest.raises(InputError, match=said):
        called(steady, **options)
    assert not (steady / "out").exists()


@pytest.mark.parametrize("number", RELEASES)
def test_a_released_scenario_takes_an_event(tmp_path, number):
    found = called(tmp_path, keys=FEW | {"programme.other_overrides": []}, scenario=RELEASES[number] / "scenario")
    assert found.summary["cut_kw_per_home"]["value"] > 0


def test_the_command_opens_with_its_answer_and_keeps_earlier_results(steady):
    words = ("event", steady, "--at", "2021-07-16T9:00", "--hours", 2, "--offset-f", 3.6, "--out", steady / "out")
    done = cli(*words)
    cut = json.loads((steady / "out/summary.json").read_text())["cut_kw_per_home"]["value"]
    assert f"{cut:.2f} kW a home" in " ".join(done.stdout.partition("\n\n")[0].split()) and "77.0 °F" in done.stdout
    assert f"{cut:.2f} kW" in (steady / "out/report.html").read_text()
    before = files_in(steady / "out")
    assert cli(*words).returncode == 2 and files_in(steady / "out") == before


def test_a_new_folder_is_named_after_the_event_and_not_its_warming_up(steady, monkeypatch):
    monkeypatch.chdir(steady)
    assert hvactwin.event(steady, "2021-07-16T09:00", 1, 1).folder.name.endswith("-2021-07-16")
