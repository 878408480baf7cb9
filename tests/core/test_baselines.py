"""Customer baselines, against cases worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from hvactwin import InputError, baselines

START = "2021-07-15 16:00"  # a Thursday. Independence Day was kept on Monday the 5th.


def meter(today_before=15.0, step="h", zone=None):
    """Each day of July uses its own number in every hour, and each of June uses 1. The event's hours use nothing."""
    times = pd.date_range("2021-06-01", "2021-07-19", freq=step, tz=zone)
    load = pd.Series(np.where(times.month == 7, times.day, 1.0), times)
    load["2021-07-15 12:00":"2021-07-15 15:59"] = today_before
    load["2021-07-15 16:00":"2021-07-15 17:59"] = 0
    return load


# The last ten working days are 14, 13, 12, 9, 8, 7, 6, 2 and 1 July, and 30 June. They add up to 73.
@pytest.mark.parametrize(("today", "expected"), [(7.3, 7.3), (8.03, 8.03), (15, 1.2 * 7.3), (1, 0.8 * 7.3)])
@pytest.mark.parametrize(("step", "zone"), [("h", None), ("15min", "America/Chicago")])
def test_ten_in_ten_scales_within_its_limits(today, expected, step, zone):
    found = baselines.ten_in_ten(meter(today, step, zone), START, 2)
    assert found.index[0] == pd.Timestamp(START, tz=zone) and len(found) == (2 if step == "h" else 8)
    assert found.to_numpy() == pytest.approx(expected)


def test_events_holidays_and_days_with_gaps_are_left_out():
    load = meter(100)
    assert baselines.ten_in_ten(load, START, 2, ["2021-07-14"]).iloc[0] == pytest.approx(1.2 * (73 - 14 + 1) / 10)
    assert baselines.ten_in_ten(load, START, 2, holidays=()).iloc[0] == pytest.approx(1.2 * (73 + 5 - 1) / 10)
    gapped = load.drop(pd.Timestamp("2021-07-13 17:00"))
    assert baselines.ten_in_ten(gapped, START, 2).iloc[0] == pytest.approx(1.2 * (73 - 13 + 1) / 10)


def test_a_weekend_takes_weekend_days_and_holidays():
    saturday = "2021-07-17 16:00"
    assert baselines.ten_in_ten(meter(), saturday, 1).iloc[0] == pytest.approx(1.2 * (11 + 10 + 5 + 4) / 4)
    load = meter()
    load[saturday] = 0
    load["2021-07-05 16:00"] = 40
    # The highest two of the 11th, 10th and 5th are 40 and 11. Before that hour they used 8, and the day itself 17.
    assert baselines.high_4_of_5(load, saturday, 1).iloc[0] == pytest.approx(25.5 + 17 - 8)


def test_the_highest_days_are_chosen_by_the_events_hours_and_each_form_has_its_own_window():
    load = meter()
    load["2021-07-01 16:00":"2021-07-01 17:00"] = 30
    load["2021-07-15 12:00":"2021-07-15 15:00"] = [9.8, 11.76, 20, 99]
    # The days are the 1st, 14th, 13th, 12th and 9th: 15.6 in the event's hours, and 9.8 before.
    assert baselines.high_5_of_10(load, START, 2).to_numpy() == pytest.approx(15.6 * 1.1)
    assert baselines.high_4_of_5(load, START, 2).to_numpy() == pytest.approx((9.8 + 11.76 + 20) / 3)


def test_weather_matching_takes_the_days_with_the_nearest_highest_temperature():
    load = meter(6.0)
    outdoor = pd.Series(20.0, load.index)
    for day, highest in {
        "07-15": 35,
        "07-02": 34,
        "07-08": 36.5,
        "06-10": 33,
        "07-13": 38,
        "07-12": 39,
        "07-10": 35,
    }.items():
        outdoor[f"2021-{day} 14:00"] = highest
    load["2021-06-10 16:00"] = 5
    found = baselines.weather_matching(load, START, 2, outdoor=outdoor)
    assert found.tolist() == pytest.approx([(2 + 8 + 5 + 13) / 4, (2 + 8 + 1 + 13) / 4])


def test_a_control_group_is_taken_as_it_is():
    assert baselines.control_group(meter(), "2021-07-14T21:00Z", 2).tolist() == [14, 14]


@pytest.mark.parametrize("seed", range(5))
def test_days_that_are_all_alike_credit_nothing_even_across_a_change_of_the_clocks(seed):
    random, times = (
        np.random.default_rng(seed),
        pd.date_range("2021-10-01", "2021-11-20", freq="h", tz="America/New_York"),
    )
    load = pd.Series(random.uniform(0.5, 3, 24)[times.hour], times)
    start = times[-24 * 10 + random.integers(100)]
    for form in (baselines.ten_in_ten, baselines.high_5_of_10, baselines.high_4_of_5):
        found = form(load.sample(frac=1, random_state=seed), start.tz_convert("UTC"), 3)
        assert found.to_numpy() == pytest.approx(load[start:].to_numpy()[:3])


@pytest.mark.parametrize(
    ("load", "start", "hours", "said"),
    [
        (meter()["2021-07-06":], START, 2, "needs 10 working days .* before 2021-07-15, and has 7"),
        (meter()[:"2021-07-15 16:00"], START, 2, "no reading for the interval from 2021-07-15 17:00"),
        (meter(), "2021-07-15 16:30", 2, "no reading"),
        (meter(), START, 1.5, "fill 1.5 hours"),
        (meter(step="D"), START, 24, "hourly or finer"),
        (meter().reset_index(drop=True), START, 2, "indexed by time"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(load, start, hours, said):
    with pytest.raises(InputError, match=said):
        baselines.ten_in_ten(load, start, hours)
