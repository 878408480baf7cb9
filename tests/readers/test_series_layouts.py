"""One series, written in many layouts, comes back or is refused. It never comes back as other numbers."""

import csv
from datetime import UTC, date, timedelta
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from answers import offered, readings

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.power import read_power
from hvactwin.scenarios.file_keys import PowerKeys
from hvactwin.scenarios.inputs.settings import keys_from

# An ordinary day, and the two on which the clocks change.
DAYS = {
    "America/New_York": ("2021-07-08", "2021-03-14", "2021-11-07"),
    "America/Chicago": ("2021-01-02", "2021-03-14", "2021-11-07"),
    "Europe/Berlin": ("2021-07-15", "2021-03-28", "2021-10-31"),
    "Australia/Sydney": ("2021-12-11", "2021-10-03", "2021-04-04"),
}
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y")
CALENDAR = ("Year", "Month", "Day", "Hour", "Minute")
ROLE_HEADINGS = (
    ("forecast", "actual"),
    ("{} Forecast", "Actual {}"),
    ("Forecast {}", "{}"),
    ("Day-ahead {} forecast", "Measured {}"),
    ("forecasts", "actuals"),
)


class Layout:
    """Says truly all that a reader needs, though in another place each time."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.kind, zone = random.choice(("wind", "load")), random.choice(list(DAYS))
        self.zone, self.minutes = ZoneInfo(zone), random.choice((60, 60, 30, 15))
        self.day = Day(date.fromisoformat(random.choice(DAYS[zone])), zone, self.minutes)
        self.step, self.notes = timedelta(minutes=self.minutes), []
        first, last = (Day(self.day.date + timedelta(days=later), zone).start.astimezone(UTC) for later in (-1, 2))
        self.starts = [first + row * self.step for row in range((last - first) // self.step)]
        self.mw = np.random.default_rng(seed).integers(10, 90, (len(self.starts), 2)) * random.choice((1, 500))
        today = self.starts.index(self.day.start.astimezone(UTC))
        self.expected_mw = self.mw[today : today + self.day.steps].T

    def times(self):
        random, local = self.random, [start.astimezone(self.zone) for start in self.starts]
        ends, day = [start + self.step for start in self.starts], random.choice(DATES)
        stamp = day + random.choice((" %H:%M", " %H:%M:%S", " %I:%M %p"))
        counts = [sum(other.date() == one.date() for other in local[:row]) + 1 for row, one in enumerate(local)]

        def written(instants, form=stamp):
            return [f"{one:{form}}" for one in instants]

        def noted():
            self.notes.append(random.choice(("# All times are in UTC", "Time zone: UTC", "# Units: time in UTC")))
            return {"time": written(self.starts)}

        def ending(one):
            minutes = 60 * one.hour + one.minute + self.minutes
            return f"{minutes // 60:02}:{minutes % 60:02}"

        forms = [
            lambda: {"time": [one.isoformat() for one in local]},
            lambda: {random.choice(("Time", "Date/Time", "timestamp", "")): written(local)},
            lambda: {"Interval End": [one.astimezone(self.zone).isoformat() for one in ends]},
            lambda: {"UTC Time at End of Hour": written(ends)},
            lambda: {"local_time": written(local), "datetime_beginning_utc": written(self.starts)},
            lambda: {"Period end (UTC)": written(ends), "Period start (UTC)": written(self.starts)},
            lambda: {"time (UTC+03:00)": written(one + timedelta(hours=3) for one in self.starts)},
            lambda: {"Time Stamp": written(local), "Time Zone": [one.tzname() for one in local]},
            lambda: {"MTU": [f"{one:{day} %H:%M} - {one + self.step:{day} %H:%M}" for one in local]},
            lambda: {"Date": written(local, day), "Time": written(local, "%H:%M")},
            lambda: {"Date": written(local, day), "Period": counts},
            lambda: {"DeliveryDate": written(local, day), "IntervalEnding": list(map(ending, local))},
            lambda: {"Interval ending": [f"{one:{day}} {ending(one)}" for one in local]},
            lambda: {name: written(local, f"%{form}") for name, form in zip(CALENDAR, "YmdHM", strict=True)},
            noted,
        ]
        if self.minutes == 60:
            forms += [
                lambda: {"Date": written(local, day), "Hour Ending": counts},
                lambda: {"Date": written(local, day), "HE": [one.hour + 1 for one in local]},
                lambda: {"Date": written(local, day), "Hour": [one.hour for one in local]},
            ]
        return random.choice(forms)()

    def values(self):
        random, other = self.random, "load" if self.kind == "wind" else "solar"
        unit, per_mw = random.choice((("MW", 1), ("kW", 1000), ("GW", 0.001), ("MWh", self.minutes / 60)))
        suffix = random.choice((f" ({unit})", f"_{unit.lower()}", f" [{unit}]", ""))
        if not suffix:
            self.notes.append(f"# Values in {unit}")
        headings = [form.format(self.kind.title()) + suffix for form in random.choice(ROLE_HEADINGS)]
        columns = dict(zip(headings, (self.mw.T * per_mw).round(6).tolist(), strict=True))
        decoys = [f"{other} forecast{suffix}", f"{other} actual{suffix}", "temperature", "PTID"]
        decoys += [f"Week-ahead {self.kind} forecast{suffix}"] * ("Day-ahead" in headings[0])
        columns |= {name: [random.randrange(99) for _ in self.starts] for name in decoys if random.random() < 0.3}
        for cells in columns.values():
            cells[3] = random.choice((cells[3], "MISSING", "#VALUE!", "n/e", "", "see note"))
        return dict(random.sample(list(columns.items()), len(columns)))

    def write(self, path):
        random, times, values = self.random, self.times(), self.values()
        headings, rows = [*times, *values], [list(row) for row in zip(*times.values(), *values.values(), strict=True)]
        other_rows = [row[: len(times)] + random.choice(rows[4:])[len(times) :] for row in rows]
        if (shape := random.random()) < 0.3:
            late = self.starts[-1] + timedelta(days=1)
            early = (self.starts[0] - timedelta(days=1)).isoformat()
            label, own, other = random.choice((("Area", "N", "S"), ("Issue Time", early, late.isoformat())))
            headings.append(label)
            both = [[*row, own] for row in rows], [[*row, other] for row in other_rows]
            if label != "Area":  # the later issue revises only the forecast
                places = [place for place, name in enumerate(headings[:-1]) if "orecast" not in name]
                for first, second in zip(*both, strict=True):
                    for place in places:
                        second[place] = first[place]
            rows = both[1] + both[0] if shape < 0.15 else [row for pair in zip(*both, strict=True) for row in pair]
        elif shape < 0.45:
            rows.reverse()
        delimiter = random.choice(",;\t")
        if delimiter == ";":
            rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
        with path.open("w", encoding=random.choice(("utf-8", "utf-8-sig", "utf-16")), newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows([*([note] for note in self.notes), headings, *rows])

    def read(self, path, overrides):
        keys = keys_from(PowerKeys, {"file": path} | {name.partition(".")[2]: one for name, one in overrides.items()})
        window = keys.window([self.day], self.kind)
        sites = read_power(self.kind, path, keys.actuals_apart(window.described), (), window, Findings())
        return np.sum([site.on(window.edges_s(self.day)) for site in sites.values()], axis=0)


def outcome(seed, path):
    layout = Layout(seed)
    layout.write(path)
    try:
        found_mw = layout.read(path, {})
    except InputError as error:
        assert offered(error), f"layout {seed}: {error}"
        results = readings(lambda overrides: layout.read(path, overrides), {})
        assert any(np.allclose(one, layout.expected_mw) for one, _ in results), f"layout {seed}: {error}"
        return "asked"
    assert np.allclose(found_mw, layout.expected_mw), f"layout {seed} was misread"
    return "read"


@pytest.mark.parametrize("first_seed", [0, 150])
def test_a_series_comes_back_or_the_printed_keys_bring_it_back(tmp_path, first_seed):
    outcomes = [outcome(seed, tmp_path / "series.csv") for seed in range(first_seed, first_seed + 150)]
    assert outcomes.count("read") > 100 and "asked" in outcomes
