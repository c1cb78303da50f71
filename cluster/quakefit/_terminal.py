"""Results and checks, printed for a person."""

from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from quakefit._tables import TextTable, data_table, headline, minima_table, parameter_tables

if TYPE_CHECKING:
    from quakefit._run import Run


def _console() -> Console:
    """Users' text is never markup, and no number is cut short to fit."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = max(console.width, 200)
    return console


def _print_table(console: Console, table: TextTable) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, title in enumerate(table.header):
        drawn.add_column(title, justify="left" if number == 0 or title == "Unit" else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    console.print(f"\n{table.title}", style="bold")
    console.print(drawn)


def _print_warnings(console: Console, warnings: list[str]) -> None:
    if warnings:
        console.print()
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow", soft_wrap=True)


def print_results(run: "Run") -> None:
    console, summary = _console(), run.summary
    if summary["title"]:
        console.print(f"\n{summary['title']}", style="bold", soft_wrap=True)
    if summary["status"] != "complete":
        console.print("This run is incomplete. If it is not still going, run its job again to resume it.")
    if "fit" not in summary:
        return
    space = run._problem.space
    _print_table(console, data_table(summary["fit"]))
    if len(summary["fit"]["minima"]) > 1:
        _print_table(console, minima_table(space, summary["fit"], most=4))
    for table in parameter_tables(space, summary):
        _print_table(console, table)
    _print_warnings(console, summary["warnings"])
    console.print(f"\n{headline(summary)}", style="bold")
    if run._folder.report.exists():
        console.print(f"Report: {run._folder.report}", soft_wrap=True)


def print_check(found: dict[str, Any]) -> None:
    lines = [found["title"]] if found["title"] else []
    for data in found["data"]:
        lines.append(f"\nData {data['name']} ({data['type']}): {data['n_data']} data at {data['n_sites']} sites")
        lines += [f"  {label:<12}{text}" for label, text in _data_facts(data).items() if text]
    for source in found["sources"]:
        lines.append(f"\nSource {source['name']} ({source['type']})")
        lines += [f"  {key:<15}{low:g} to {high:g}" for key, (low, high) in source["free"].items()]
        lines += [f"  {key:<15}{value:g}, fixed" for key, value in source["fixed"].items()]
    steps = ", ".join(found["steps"]) or "none"
    lines.append(f"\n{found['n_data']} data, {found['n_parameters']} free parameters; steps: {steps}")
    if found["origin"]:
        lines.append("The frame's origin is at lon {}, lat {}.".format(*found["origin"]))
    console = _console()
    console.print("\n".join(lines).lstrip("\n"), soft_wrap=True)
    _print_warnings(console, found["warnings"])


def _data_facts(data: dict[str, Any]) -> dict[str, str]:
    look = data.get("look") and "{}; mean east {}, north {}, up {}".format(data["look"], *data["mean_look"])
    return {
        "columns": ", ".join(f"{column} from {title}" for column, title in data["columns"].items()),
        "not used": ", ".join(data["unused"]),
        "units": ", ".join(f"{column} in {unit}" for column, unit in data["units"].items()),
        "sign": {"toward": "positive toward the satellite", "away": "positive away from the satellite"}.get(
            data.get("positive", ""), f"positive {', '.join(data['components'])}"
        ),
        "look": look or "",
        "values": "{:.4g} to {:.4g} m, rms {:.4g} m".format(*data["range_m"], data["rms_m"]),
        "errors": f"{data['errors']}; median {data['median_sigma_m'] * 1e3:.3g} mm",
        "positions": data["coordinates"],
        "extent": ", ".join(f"{axis} {low:.3f} to {high:.3f}" for axis, (low, high) in data["extent"].items()),
        "reference": data["reference"] or "",
        "ramp": "" if data["ramp"] == "none" else data["ramp"],
        "weight": "" if data["weight"] == 1 else f"{data['weight']:g}",
        "excluded": ", ".join(data["excluded"]),
        "dropped": ", ".join(f"{count} with {reason}" for reason, count in data["dropped"].items()),
        "notes": " ".join(data["notes"]),
    }
