"""The shapes of ``summary.json`` and ``day.json``. docs/run-folder.md says what each key means."""

from typing import Any, Literal, NotRequired, TypedDict

from hvactwin.core.notices import NoticeRecord

Status = Literal["complete", "incomplete", "failed"]


class AggregationSummary(TypedDict):
    method: str
    basis: str
    rows: int
    buildings: float
    recorded_rows: int
    simulated: NotRequired[int]
    parameters_drawn: NotRequired[bool]


class ReserveSummary(TypedDict):
    sold_mwh: float
    called_mwh: float
    delivered_mwh: float
    delivered_share: float | None
    effect_mwh: float
    effect_share: float | None
    available_mwh: float
    available_share: float | None
    tracking_error: float | None
    baseline_error: float | None
    baseline_bias: float | None
    forfeited_days: int
    forfeited_usd: float
    rebound_mwh: float
    rebound_peak_mw: float
    rebound_peak_kw_per_home: float


class HomesSummary(TypedDict):
    """Totals over all homes; the baseline is their copy on thermostats alone."""

    starts: float
    baseline_starts: float
    extra_starts: float | None
    overrides: float
    backup_mwh: float
    baseline_backup_mwh: float


class InitialState(TypedDict):
    on_h: list[float]
    power_mw: list[float | None]


class PerHome(TypedDict):
    earnings_usd: float
    extra_kwh: float | None


class Saving(TypedDict):
    """Figures of the run without fleets minus those of this run. The intervals are None for a single day."""

    production_usd: float
    net_usd: float
    production_interval_usd: list[float] | None
    net_interval_usd: list[float] | None
    parts_usd: dict[str, float]
    solver_gap_usd: float | None
    production_is_clear: bool
    net_is_clear: bool
    days: int
    co2_t: float | None
    peak_mw: float
    # Format 3 has these. The last two are None if the operator gives no prices.
    other_days_interval_usd: NotRequired[list[float] | None]
    at_prices_usd: NotRequired[float | None]
    prices_agree: NotRequired[bool | None]


class ComfortSummary(TypedDict):
    discomfort_kh: float
    thermostat_discomfort_kh: float
    excess_discomfort_kh: float
    excess_rate: float
    worst_excursion_k: float
    thermostat_worst_excursion_k: float


class _DayAheadFigures(TypedDict):
    objective_usd: float
    bound_usd: float | None
    gap: float | None
    reserve_mwh: float
    variables: int
    binaries: int
    expected_cost_usd: dict[str, float]
    undeliverable_rate: float
    undeliverable_mwh: float


class DispatchSummary(_DayAheadFigures):
    status: Literal["optimal", "time_limit"]
    relaxed_steps: int
    recommitments: int


class AuditSummary(TypedDict):
    passed: bool
    problems: list[str]


class Indicators(TypedDict, total=False):
    """A run's figures, absent until a step has been simulated. Format 1 lacks all that concerns production cost."""

    start: str
    end: str
    steps: int
    cost_usd: dict[str, float]
    fuel_burnt_usd: float
    borrowed_mwh: float
    energy_mwh: dict[str, float]
    reserve: ReserveSummary
    comfort: ComfortSummary
    homes: HomesSummary
    dispatch: DispatchSummary
    production_cost_usd: dict[str, float]
    co2_t: float | None
    peak_mw: float
    peak_loading_pct: float
    operating_reserve_mwh: dict[str, float]
    initial_state: InitialState


class Summary(Indicators):
    """A run's ``summary.json``."""

    format: int
    name: str
    run_id: str
    status: Status
    error: str | None
    timezone: str
    aggregation: AggregationSummary
    grid: NotRequired[dict[str, int]]
    warnings: list[str]
    notices: NotRequired[list[NoticeRecord]]
    versions: dict[str, str]
    input_hashes: dict[str, str]
    fingerprint: NotRequired[dict[str, str]]
    timings_s: NotRequired[dict[str, float]]
    audit: NotRequired[AuditSummary]
    per_home: NotRequired[PerHome]
    saving: NotRequired[Saving]


class DaySolve(_DayAheadFigures):
    wanted_gap: float
    reached_gap: bool
    timed_out: bool


class DayRecord(TypedDict):
    """A day's ``day.json``. The last four keys come with its first step."""

    start: str
    dispatch: DaySolve
    initial_state: InitialState
    heat_usd_per_mwh: float
    timings_s: dict[str, float]
    notices: list[dict[str, Any]]  # the fields of each ``Notice``
    fleets: NotRequired[list[dict[str, float]]]
    totals: NotRequired[dict[str, float]]
    peaks: NotRequired[dict[str, float]]
    end: NotRequired[str]
