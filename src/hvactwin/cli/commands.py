"""The command line. Each command calls the function of the same name in ``hvactwin``."""

import gc
import io
import json
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import hvactwin
from hvactwin.cli import ctrl_c, output
from hvactwin.core import defaults, files
from hvactwin.core.interrupts import solver_left_running
from hvactwin.runtime.log import show_log

app = typer.Typer(
    help="Grid reserve from air conditioners and heat pumps: simulate it, cost it, and check that comfort holds.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[
    str,
    typer.Argument(
        help="A TOML file, a folder with one, or smart-thermostats, houses, heat-pumps, rts-gmlc, six-bus or ieee118. "
        "peak-season and baseboards have no grid."
    ),
]
RunFolder = Annotated[Path, typer.Argument(help="A folder that `run` wrote.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable.")
]
Out = Annotated[Path | None, typer.Option(help="The folder to write. By default a new one is made.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results in --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Local cores to use. By default, all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
InfluxUrl = Annotated[str | None, typer.Option(help="The InfluxDB server. Its token is read from INFLUX_TOKEN.")]


def _show_log(wanted: bool) -> None:
    if wanted:
        show_log()


Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", callback=_show_log, help="Log each stage, and a solve's bound, best plan and gap."),
]


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from hvactwin.scenarios.inputs.settings import parse_overrides

    return parse_overrides(settings or [])


def _print_json(content: object) -> None:
    typer.echo(json.dumps(content, indent=2))


def _print_result(result: Any, as_json: bool) -> None:
    if as_json:
        _print_json(result.summary)
    else:
        typer.echo(output.of_result(result.answer, result.summary, result.folder))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"hvactwin {version('hvactwin')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    verbose: Verbose = False,
) -> None:
    pass


@app.command()
def run(
    scenario: Scenario = defaults.SCENARIO,
    out: Out = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out from its last finished day.")
    ] = False,
    influx_url: InfluxUrl = None,
    speed: Annotated[float | None, typer.Option(help="Pace the run at this many times the wall clock.")] = None,
    shift_to_now: Annotated[
        bool, typer.Option("--shift-to-now", help="Stamp InfluxDB points with the present.")
    ] = False,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Simulate days with the grid operator in the loop: what does the fleet give, and what does it save?"""
    overrides = _overrides(settings) | ({"influx.url": influx_url} if influx_url else {})
    result = hvactwin.run(
        scenario, out, overrides, overwrite=overwrite, resume=resume, cores=cores, scheduler=scheduler,
        speed=speed, shift_to_now=shift_to_now, progress=True,
    )  # fmt: skip
    _print_result(result, as_json)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="The folder to write.")],
    source: Annotated[str, typer.Option("--from", help="The scenario to copy.")] = defaults.SCENARIO,
) -> None:
    """Write an editable copy of a scenario."""
    path = hvactwin.init(folder, source)
    typer.echo(f"Wrote {path} and its tables. Edit them, then: hvactwin check {path}")


@app.command()
def check(
    scenario: Scenario,
    settings: Settings = None,
    import_plugins: Annotated[
        bool, typer.Option("--import-plugins", help="Import the scenario's plug-ins too, which runs their code.")
    ] = False,
    prices: Annotated[Path | None, typer.Option(help="A file of energy prices to read too.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read and validate a scenario, and print what was understood."""
    understood = hvactwin.check(scenario, _overrides(settings), import_plugins=import_plugins, prices=prices)
    _print_json(understood) if as_json else typer.echo(output.of_check(understood))


@app.command()
def calibrate(
    logs: Annotated[list[str], typer.Argument(help="Thermostat logs, folders of them, or example-logs.")],
    out: Annotated[Path, typer.Option(help="The folder for fleet.csv, fits.csv and report.html.")],
    homes: Annotated[Path | None, typer.Option(help="A table of id, and p_max_kw, cop, equipment or count.")] = None,
    weather: Annotated[Path | None, typer.Option(help="For logs without outdoor temperature or sun.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The homes' zone, like America/Chicago.")] = None,
    fleet_mean: Annotated[
        bool, typer.Option("--fleet-mean", help="The log holds a whole fleet's means. Write a scenario for `event`.")
    ] = False,
    season: Annotated[str | None, typer.Option(help="cool or heat. By default, the one most homes have.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Describe the files: logs.* or weather.*.")
    ] = None,
    overwrite: Overwrite = False,
    cores: Cores = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Fit each home's model to its log, and write a fleet that runs."""
    found = hvactwin.calibrate(
        logs, out, homes, weather, timezone, season=season, overwrite=overwrite, cores=cores, scheduler=scheduler,
        fleet_mean=fleet_mean, overrides=_overrides(settings), progress=True,
    )  # fmt: skip
    if fleet_mean:
        from hvactwin.results.folder import read_summary

        typer.echo(output.of_result(found.answer, read_summary(found.folder), found.folder))
    else:
        details = output.of_calibration(found.fits.to_dict("records"), found.warnings, found.folder)
        fleet = shlex.quote(f"fleets.homes.file={found.folder / files.FLEET}")
        next_step = f"what can these homes promise? hvactwin bid smart-thermostats --set {fleet}"
        typer.echo(output.answered(found.answer, details, found.folder / files.REPORT, next_step))


@app.command()
def bid(
    scenario: Scenario,
    prices: Annotated[Path | None, typer.Option(help="Prices of reserve up and down, and of energy.")] = None,
    energy_prices: Annotated[Path | None, typer.Option(help="Those of energy, if they are in another file.")] = None,
    confidence: Annotated[float, typer.Option(help="The chance that a call is met.")] = defaults.CONFIDENCE,
    minutes: Annotated[int, typer.Option(help="How long a call lasts, up to 240.")] = defaults.CALL_MINUTES,
    test: Annotated[Path | None, typer.Option(metavar="BIDS", help="Score this table of bids instead.")] = None,
    samples: Annotated[int | None, typer.Option(help=f"Of a test. By default {defaults.TESTED_SAMPLES}.")] = None,
    out: Out = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find the reserve that the fleets can promise for each hour, or test such a promise."""
    result = hvactwin.bid(
        scenario, prices, out, _overrides(settings), confidence=confidence, minutes=minutes, test=test, samples=samples,
        energy_prices=energy_prices, overwrite=overwrite, cores=cores, scheduler=scheduler, progress=True,
    )  # fmt: skip
    _print_result(result, as_json)


@app.command()
def event(
    scenario: Scenario,
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Like 2020-07-15T16:00, or 16:00. Repeatable.")
    ] = None,
    hours: Annotated[float | None, typer.Option(help="How long the event lasts.")] = None,
    offset_k: Annotated[float | None, typer.Option(help="The set-back in kelvin, as a positive number.")] = None,
    offset_f: Annotated[float | None, typer.Option(help="The same in °F.")] = None,
    pre_hours: Annotated[float | None, typer.Option(help="Pre-cool or pre-heat for so long.")] = None,
    pre_k: Annotated[float | None, typer.Option(help="By so many kelvin.")] = None,
    pre_f: Annotated[float | None, typer.Option(help="The same in °F.")] = None,
    release_hours: Annotated[float | None, typer.Option(help="Let go gradually, over so long.")] = None,
    duty: Annotated[float | None, typer.Option(help="Units may run this share of each half hour.")] = None,
    groups: Annotated[int | None, typer.Option(help="Split the homes into so many staggered groups.")] = None,
    stagger_minutes: Annotated[float | None, typer.Option(help="From one group to the next.")] = None,
    hottest: Annotated[int | None, typer.Option(metavar="N", help="Call it on the scenario's N hottest days.")] = None,
    coldest: Annotated[int | None, typer.Option(metavar="N", help="Or on its N coldest.")] = None,
    most_snap_back_kw: Annotated[
        float | None, typer.Option(help="Search for the best pre-cooling and release, within this kW a home.")
    ] = None,
    baselines: Annotated[bool, typer.Option("--baselines", help="Show what customer baselines would credit.")] = False,
    fahrenheit: Annotated[bool, typer.Option("--fahrenheit", help="Show temperatures in °F.")] = False,
    replay: Annotated[Path | None, typer.Option(metavar="LOG", help="Predict the events of a fleet-mean log.")] = None,
    out: Out = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find what peak events give in each hour, and what they would be credited."""
    result = hvactwin.event(
        scenario, at, hours, offset_k, offset_f=offset_f, pre_hours=pre_hours, pre_k=pre_k, pre_f=pre_f, duty=duty,
        release_hours=release_hours, groups=groups, stagger_minutes=stagger_minutes, hottest=hottest, coldest=coldest,
        most_snap_back_kw=most_snap_back_kw, baselines=baselines, fahrenheit=fahrenheit, replay=replay, out=out,
        overrides=_overrides(settings), overwrite=overwrite, cores=cores, scheduler=scheduler, progress=True,
    )  # fmt: skip
    _print_result(result, as_json)


@app.command()
def adequacy(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or rts-year.")],
    run: Annotated[Path | None, typer.Option(help="A run whose production saving is added to a home's value.")] = None,
    out: Out = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find how often load is lost, the fleets' firm capacity, and what a home is worth in a year."""
    result = hvactwin.adequacy(
        scenario, out, _overrides(settings), run=run, overwrite=overwrite, cores=cores, scheduler=scheduler,
        progress=True,
    )  # fmt: skip
    _print_result(result, as_json)


@app.command()
def schedule(
    scenario: Scenario,
    prices: Annotated[Path, typer.Option(help="A table of time and price_usd_per_mwh.")],
    follow: Annotated[Path | None, typer.Option(help="Your own profile instead: time, fleet and change_mw.")] = None,
    out: Out = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    influx_url: InfluxUrl = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find the fleets' cheapest profile for a price, and simulate the homes as they follow it."""
    result = hvactwin.schedule(
        scenario,
        prices,
        out,
        _overrides(settings) | ({"influx.url": influx_url} if influx_url else {}),
        follow=follow,
        overwrite=overwrite,
        cores=cores,
        scheduler=scheduler,
        progress=True,
    )
    _print_result(result, as_json)


@app.command()
def validate(
    run: RunFolder,
    samples: Annotated[
        int | None,
        typer.Option(
            help="By default each day of --errors once; or else until the verdict is clear, up to "
            f"{defaults.SAMPLES[1]:,}, and {defaults.SETPOINT_SAMPLES[1]} for homes that take set points."
        ),
    ] = None,
    errors: Annotated[
        str,
        typer.Option(help="gaussian, heavy-tailed, skewed, two-point, or a file of forecasts and outcomes."),
    ] = defaults.ERROR_LAW,
    max_rate: Annotated[
        float | None, typer.Option(min=0, max=1, help="Exit with 1 if excess_rate is above this.")
    ] = None,
    settings: Settings = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Say whether comfort holds, by replaying a run's dispatch in many weathers."""
    found = hvactwin.validate(
        run, samples, errors, _overrides(settings), cores=cores, scheduler=scheduler, progress=True
    )
    summary = found.summary
    next_step = "try errors with heavier tails: --errors heavy-tailed; or a file of your own forecasts and outcomes"
    if more := summary["verdict"]["more_samples"]:
        next_step = f"hvactwin validate {shlex.quote(str(run))} --samples {summary['samples'] + more}"
    if as_json:
        _print_json(summary)
    else:
        typer.echo(output.answered(found.answer, output.of_validation(summary), run / files.REPORT, next_step))
    if max_rate is not None and summary["excess_rate"] > max_rate:
        raise hvactwin.RunError(f"excess_rate is {summary['excess_rate']:.4g}, above --max-rate {max_rate:g}.")


@app.command()
def study(
    name: Annotated[str, typer.Argument(help="methods, heterogeneity, continuous-time, uncertainty or scale.")],
    out: Out = None,
    settings: Settings = None,
    cores: Cores = None,
    verbose: Verbose = False,
) -> None:
    """Repeat one of the paper's experiments, and write its table and figures."""
    table = hvactwin.study(name, out, _overrides(settings), cores=cores, progress=True)
    shown = table.set_index("case")[["expected_cost_usd", "settled_cost_usd", "reserve_mwh", "day_ahead_s"]]
    claims = (
        f"{one['claim']}: {'reproduces' if one['reproduces'] else 'does NOT reproduce'}\n"
        f"    paper: {one['paper']}\n    ours:  {one['ours']}"
        for one in table.attrs["claims"]
    )
    cases = shown.to_string(float_format="{:,.1f}".format)
    typer.echo("\n".join([*claims, "", cases, "", f"Table and figures: {table.attrs['page']}"]))


@app.command()
def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Values of a scenario key to compare. Repeatable."),
    ] = None,
    dates: Annotated[str | None, typer.Option(help="Like 2020-07-01..2020-07-10, or a list with commas.")] = None,
    seeds: Annotated[str | None, typer.Option(help="Like 0..4, or a list with commas.")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write. A sweep already there is continued.")] = None,
    settings: Settings = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Run every combination of dates, seeds and keys, and compare them."""
    from hvactwin.workflows.sweep import parse_axes

    axes = parse_axes(vary or [], dates, seeds)
    table = hvactwin.sweep(scenario, axes, out, _overrides(settings), cores=cores, scheduler=scheduler, progress=True)
    failed = table[table["status"] != "complete"]
    typer.echo(f"{len(table) - len(failed)} of {len(table)} runs complete. Comparison: {table.attrs['page']}")
    for text in table.attrs["warnings"]:
        typer.echo(f"Warning: {text}")
    if len(failed):
        raise hvactwin.RunError("\n".join(f"{row.member}: {row.error}" for row in failed.head(10).itertuples()))


@app.command()
def report(run: RunFolder) -> None:
    """Rebuild a run's report.html."""
    typer.echo(hvactwin.report(run))


@app.command()
def push(
    run: RunFolder,
    influx_url: InfluxUrl = None,
    bucket: Annotated[str | None, typer.Option(help="By default the run's influx.bucket.")] = None,
    org: Annotated[str | None, typer.Option(help="By default the run's influx.org.")] = None,
    shift_to_now: Annotated[bool, typer.Option("--shift-to-now", help="Move its points so that it ends now.")] = False,
) -> None:
    """Send a run to InfluxDB, or complete its series there."""
    from hvactwin.results.influx.push import run_link

    points = hvactwin.push(run, influx_url, bucket, org, shift_to_now=shift_to_now)
    typer.echo(f"Sent {points:,} points. Dashboard: {run_link(run)}")


def main() -> None:
    # Names and paths are the user's, and a terminal's code page may lack their letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with ctrl_c.repeated_if_dropped():
            app(prog_name="hvactwin")
    # An OSError that gets here is about no output folder: the standard output, say, or the temporary folder.
    except (hvactwin.HvactwinError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, hvactwin.InputError) else 1)
    finally:
        # After Ctrl-C. Python's own clean-up would crash a solver that is still at work.
        if solver_left_running():
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(130)
        # The last collection would spend half a second on the libraries' objects.
        gc.freeze()
