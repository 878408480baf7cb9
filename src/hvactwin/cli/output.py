"""What each command prints when it is done."""

from pathlib import Path
from typing import Any

from hvactwin.core import files
from hvactwin.results.summary_types import ComfortSummary, Summary


def _block(rows: dict[str, str], warnings: list[str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(
        [*(f"{label:<{width}}{text}" for label, text in rows.items()), *(f"Warning: {w}" for w in warnings)]
    )


def _comfort(comfort: ComfortSummary) -> str:
    text = "{:.3f} kelvin-hours, at worst {:.2f} K"
    ours = text.format(comfort["discomfort_kh"], comfort["worst_excursion_k"])
    theirs = text.format(comfort["thermostat_discomfort_kh"], comfort["thermostat_worst_excursion_k"])
    return f"outside the band, per building: {ours} (thermostats alone: {theirs})"


def of_run(summary: Summary, folder: Path) -> str:
    cost, energy = summary["cost_usd"], summary["energy_mwh"]
    reserve, dispatch = summary["reserve"], summary["dispatch"]
    gap = "unknown" if dispatch["gap"] is None else f"{dispatch['gap']:.2%}"
    share = "" if reserve["delivered_share"] is None else f" ({reserve['delivered_share']:.1%})"
    rows = {
        "Cost": f"{cost['total']:,.0f} USD (expected the day before: {dispatch['objective_usd']:,.0f}, gap {gap})",
        "Reserve": f"{reserve['sold_mwh']:,.1f} MWh sold, {reserve['called_mwh']:,.1f} called, "
        f"{reserve['delivered_mwh']:,.1f} delivered{share}",
        "Wind": f"{energy['curtailed']:,.1f} of {energy['wind']:,.1f} MWh curtailed",
        "Load": f"{energy['shed']:,.1f} of {energy['load']:,.1f} MWh shed",
        "Comfort": _comfort(summary["comfort"]),
        "Audit": "passed" if summary["audit"]["passed"] else "failed",
        "Report": f"{folder / files.REPORT} (in {summary['timings_s']['total']:.0f} s)",
    }
    return _block(rows, summary["warnings"])


def of_schedule(summary: dict[str, Any], folder: Path) -> str:
    cost = summary["cost_usd"]
    rows = {
        "Cost": f"{cost['total']:,.2f} USD, against {cost['baseline']:,.2f} on thermostats",
        "Saving": f"{summary['saving_usd']:,.2f} USD",
        "Comfort": _comfort(summary["comfort"]),
        "Profile": str(folder / files.SCHEDULE),
    }
    return _block(rows, summary["warnings"])


def of_validation(summary: dict[str, Any], folder: Path) -> str:
    def estimate(found: dict[str, float], style: str) -> str:
        return f"{found['value']:{style}} ({found['low']:{style}} to {found['high']:{style}})"

    def beside(key: str, style: str) -> str:
        return (
            f"{estimate(summary['controlled'][key], style)}; thermostats {estimate(summary['thermostat'][key], style)}"
        )

    low, high = summary["excess_rate_interval"]
    delivered = summary["delivered_share"]
    rows = {
        "Samples": f"{summary['samples']:,}, {summary['errors']}; intervals are 95%",
        "Excess rate": f"{summary['excess_rate']:.3%} ({low:.3%} to {high:.3%}) of building-days",
        "Violation, worst instant": f"{beside('violation_probability', '.1%')}; risk {summary['risk']:.1%}",
        "Violation, on average": beside("mean_violation_probability", ".2%"),
        "Kelvin-hours outside": beside("discomfort_kh", ".3f"),
        "Calls delivered": estimate(delivered, ".1%") if delivered else "nothing was called",
        "Worst buildings": ", ".join(building["id"] for building in summary["worst_buildings"][:3]) or "none",
        "Worst hours": ", ".join(hour["time"][:16] for hour in summary["worst_hours"][:3]) or "none",
        "Held fixed": summary["held_fixed"],
        "Report": str(folder / files.REPORT),
    }
    return _block(rows, summary["warnings"])


def of_check(understood: dict[str, Any]) -> str:
    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(
                f"{key} ({text(part)})" if isinstance(part, dict) else f"{key} {text(part)}"
                for key, part in value.items()
            )
        if isinstance(value, list) and len(value) > 6 and all(isinstance(part, float) for part in value):
            return f"{text(min(value))} to {text(max(value))}"
        if isinstance(value, list):
            return "; ".join(map(text, value))
        return f"{value:,.6g}" if isinstance(value, float) else str(value)

    rows = {key: text(value) for key, value in understood.items() if key not in ("warnings", "input_hashes")}
    return _block(rows, understood["warnings"]) + "\nThe scenario is ready to run."
