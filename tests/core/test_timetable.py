from datetime import date

import numpy as np
import pytest
from field import some_homes

from hvactwin.core.day import Day
from hvactwin.core.timetable import Timetable, parse_schedule


def hourly(schedule, day):
    timetable = Timetable(some_homes(1, setpoint_c=24, band_k=1, schedule=schedule), day)
    return np.array([timetable.at(step) for step in range(day.steps)])[..., 0].T.tolist()


def test_windows_follow_the_weekday_on_which_they_begin_and_later_ones_win():
    schedule = "Mon-Fri 22:00-06:00 -2; sat,sun 9-12 26,5 band 3; 11:00\u201313:00 band 2"
    saturday, monday = (hourly(schedule, Day(date(2020, 7, day), "Europe/Berlin", 60)) for day in (18, 20))
    assert saturday[0] == [22] * 6 + [24] * 3 + [26.5] * 2 + [24] * 13
    assert saturday[1] == [1] * 9 + [3] * 2 + [2] * 2 + [1] * 11
    assert monday[0] == [24] * 22 + [22] * 2


def test_a_span_of_days_may_wrap_and_a_window_may_last_all_day():
    found = [hourly("fri-mon 00:00-24:00 +1", Day(date(2020, 7, day), "UTC", 60))[0] for day in range(13, 20)]
    assert found == [[setpoint_c] * 24 for setpoint_c in (25, 24, 24, 24, 25, 25, 25)]


def test_hours_are_those_of_the_local_clock_when_it_changes():
    spring, autumn = (Day(one, "America/New_York", 60) for one in (date(2020, 3, 8), date(2020, 11, 1)))
    assert hourly("01:00-04:00 +1", spring)[0][:5] == [24, 25, 25, 24, 24]
    assert hourly("01:00-04:00 +1", autumn)[0][:6] == [24, 25, 25, 25, 25, 24]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("workday", "like mon-fri 08:00-17:00"),
        ("08:00-17:00", "like mon-fri"),
        ("mon-fry 08:00-17:00 +2", "names no weekday in 'mon-fry'"),
        ("08:00-25:00 +2", "no such time as 25:00"),
        ("08:00-08:00 +2", "00:00-24:00"),
        ("08:00-17:00 78", "Celsius"),
        ("08:00-17:00 2", r"write \+ before"),
        ("08:00-17:00 +26", "without a sign"),
        ("08:00-17:00 band 30", "half-width"),
    ],
)
def test_a_bad_schedule_is_told_its_cure(text, cure):
    with pytest.raises(ValueError, match=cure):
        parse_schedule(text)
