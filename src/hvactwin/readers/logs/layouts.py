"""The column headings of each known log format: those of thermostat makers and others, and a plain table's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import suggestion
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import OWN_TIME_COLUMNS
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.table import key


class LogColumn(NamedTuple):
    heading: str
    scale: float = 1.0
    shift: float = 0.0


def _degrees(form: str, *names: str) -> tuple[LogColumn, ...]:
    return tuple(
        source
        for name in names
        for source in (LogColumn(form.format(name, "C")), LogColumn(form.format(name, "F"), 1 / 1.8, -32 / 1.8))
    )


def _each(*headings: str, scale: float = 1.0) -> tuple[LogColumn, ...]:
    return tuple(LogColumn(heading, scale) for heading in headings)


def _fahrenheit(heading: str) -> tuple[LogColumn, ...]:
    return (LogColumn(heading, 1 / 1.8, -32 / 1.8),)


def _runtime(ours: str, theirs: str) -> dict[str, tuple[LogColumn, ...]]:
    """The headings for one runtime: in seconds, in minutes, or as a share or a percentage of the row's interval."""
    return {
        f"{ours}_s": (LogColumn(f"{theirs}_s"), LogColumn(f"{theirs}_min", 60)),
        ours: (LogColumn(f"{theirs}_share"), LogColumn(f"{theirs}_pct", 0.01)),
    }


@dataclass(frozen=True)
class Layout:
    """A log format: for each of our columns, the headings that give it. ``either`` is a runtime for both modes."""

    name: str
    sources: dict[str, tuple[LogColumn, ...]]
    setting: str = ""  # the column that says "off"
    state: str = ""  # the column that says what the unit does, in a log without runtimes
    in_either_unit: bool = False  # its temperatures are in °C or °F, and it does not say which
    in_standard_time: bool = False
    stages_add: bool = False  # the first stage's runtime leaves out the second's


NEST = Layout(
    "Nest",
    {
        "indoor_c": _each("indoor_temp"),
        "outdoor_c": _each("outdoor_temp", "weather_temp"),
        "cool_setpoint_c": _each("cooling_target"),
        "heat_setpoint_c": _each("heating_target"),
        "cool_s": _each("cooling_time"),
        "cool_high_s": _each("cool_stage2_time"),
        "heat_s": _each("heating_time"),
        "heat_high_s": _each("heat_stage2_time"),
        "backup_s": _each("aux_heat_time", "emergency_heat_time"),
        "fuel_s": _each("alt_heat1_time", "alt_heat2_time"),
        "off_s": _each("off_mode_time"),
    },
)
PLAIN = Layout(
    "plain",
    {
        "indoor_c": _degrees("{}_{}", "indoor"),
        "outdoor_c": _degrees("{}_{}", "outdoor"),
        "cool_setpoint_c": _degrees("{}_{}", "cool_setpoint", "setpoint"),
        "heat_setpoint_c": _degrees("{}_{}", "heat_setpoint", "setpoint"),
        **_runtime("cool", "cool_runtime"),
        **_runtime("heat", "heat_runtime"),
        **_runtime("either", "runtime"),
        **_runtime("backup", "backup_runtime"),
        "cool_high_s": _each("cool_stage2_runtime_s"),
        "heat_high_s": _each("heat_stage2_runtime_s"),
        "power_kw": (LogColumn("power_kw"), LogColumn("power_w", 1e-3)),
        "ghi_w_per_m2": _each("ghi_w_per_m2", "ghi"),
    },
    setting="mode",
    state="state",
)
LAYOUTS = (
    PLAIN,
    NEST,
    Layout(
        "ecobee",
        {
            "indoor_c": _degrees("{} ({})", "Current Temp", "Thermostat Temperature"),
            "outdoor_c": _degrees("{} ({})", "Outdoor Temp"),
            "cool_setpoint_c": _degrees("{} ({})", "Cool Set Temp"),
            "heat_setpoint_c": _degrees("{} ({})", "Heat Set Temp"),
            "cool_s": _each("Cool Stage 1 (sec)"),
            "cool_high_s": _each("Cool Stage 2 (sec)"),
            "heat_s": _each("Heat Stage 1 (sec)"),
            "heat_high_s": _each("Heat Stage 2 (sec)"),
            "backup_s": _each("Aux Heat 1 (sec)"),
        },
        setting="System Setting",
    ),
    Layout(
        "EPA",
        {
            "indoor_c": _fahrenheit("temp_in"),
            "cool_s": _each("cool_runtime_stg1", "cool_runtime_equiv", scale=60),
            "cool_high_s": _each("cool_runtime_stg2", scale=60),
            "heat_s": _each("heat_runtime_stg1", "heat_runtime_equiv", scale=60),
            "heat_high_s": _each("heat_runtime_stg2", scale=60),
            "backup_s": _each("auxiliary_heat_runtime", "emergency_heat_runtime", scale=60),
        },
        in_standard_time=True,
    ),
    Layout(
        "EPA, by day",
        {
            "indoor_c": _fahrenheit("temp_in"),
            "cool_setpoint_c": _fahrenheit("cooling_setpoint"),
            "heat_setpoint_c": _fahrenheit("heating_setpoint"),
            "cool_daily": _each("cool_runtime", scale=1 / 1440),
            "heat_daily": _each("heat_runtime", scale=1 / 1440),
            "backup_s": _each("auxiliary_heat", "emergency_heat", scale=60),
        },
        in_standard_time=True,
    ),
    Layout(
        "beestat",
        {
            "indoor_c": _each("Indoor Temperature"),
            "outdoor_c": _each("Outdoor Temperature"),
            "cool_setpoint_c": _each("Setpoint Cool"),
            "heat_setpoint_c": _each("Setpoint Heat"),
            "either_s": _each("Compressor 1"),
            "either_high_s": _each("Compressor 2"),
            "backup_s": _each("Auxiliary Heat 1", "Auxiliary Heat 2"),
        },
        setting="System Mode",
        in_either_unit=True,
        stages_add=True,
    ),
    Layout(
        "Home Assistant",
        {
            "indoor_c": _each("current_temperature"),
            "outdoor_c": _each("outside_temperature"),
            "cool_setpoint_c": _each("target_temp_high"),
            "heat_setpoint_c": _each("target_temp_low"),
        },
        setting="state",
        state="hvac_action",
        in_either_unit=True,
    ),
)
MEASURED = [source.heading for layout in LAYOUTS for sources in layout.sources.values() for source in sources]
HEADINGS = (*OWN_TIME_COLUMNS, *MEASURED)


class DescribedLogs(NamedTuple):
    """The user's ``logs.*`` keys."""

    described: Description
    headings: Mapping[str, str] = {}  # the file's heading for each column of a plain log
    states: Mapping[str, tuple[str, ...]] = {}  # the states in which the unit cools, heats or runs its strip heat


UNDESCRIBED = DescribedLogs(Description("logs"))


def described_logs(
    described: Description, columns: Mapping[str, str], states: Mapping[str, tuple[str, ...]] | None = None
) -> DescribedLogs:
    ours = ["id", "mode", "state", *(one.heading.lower() for sources in PLAIN.sources.values() for one in sources)]
    if unknown := [name for name in columns if name not in ours]:
        raise InputError(f"logs.columns.{unknown[0]}: is no column of a plain log. {suggestion(unknown[0], ours)}")
    return DescribedLogs(described, columns, states or {})


def serial_in(sheet: Sheet) -> str:
    """What an ecobee's preamble gives as its identifier."""
    marked = (
        cells for _, cells in sheet.rows[:HEAD_ROWS] if list(map(key, cells[1:3])) == ["thermostat", "identifier"]
    )
    return next(("".join(cells[3:4]) for cells in marked), "")
