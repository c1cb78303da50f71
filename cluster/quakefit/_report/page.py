"""Gathers a run's tables and figures into its report."""

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from quakefit._job.model import Job
from quakefit._store.folder import node_name
from quakefit._tables import data_table, headline, minima_table, parameter_tables
from quakefit_engine.figures.gnss import gnss_figure
from quakefit_engine.figures.insar import insar_figure
from quakefit_engine.figures.scatter import scatter_matrix
from quakefit_engine.geodetic.frame import nearest_turn
from quakefit_engine.geodetic.model import ModelSpace
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.uncertainty.bootstrap import SAMPLE

_DATA_FIGURES = {
    "gnss": (gnss_figure, "Observed and modelled offsets, and what is left. Each panel has its own arrow scale."),
    "insar": (insar_figure, "Data, model and residual along the line of sight. A fault's upper edge is bold."),
}
_LARGEST_MATRIX = 13  # beyond this many parameters, each source gets a scatter matrix of its own


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: str


def render(problem: Problem, job: Job, summary: dict[str, Any], results: xr.DataTree) -> str:
    context: dict[str, Any] = {"summary": summary, "job": job, "stored": results.attrs}
    # The user's own Matplotlib settings are not the report's, and a name in a script that the font lacks is no error.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        if "fit" in summary:
            context |= {
                "headline": headline(summary),
                "parameters": list(parameter_tables(problem.space, summary)),
                "data": data_table(summary["fit"]),
                "minima": minima_table(problem.space, summary["fit"], most=8),
                "maps": list(_data_pictures(problem, results.children["fit"])),
            }
        if "bootstrap" in summary:
            context["scatter"] = list(
                _scatter_pictures(problem.space, summary, results.children["bootstrap"].to_dataset())
            )
    template = files("quakefit._report").joinpath("report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template).render(context)
    )


def _picture(title: str, caption: str, figure: Figure) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return Picture(title, caption, base64.b64encode(buffer.getvalue()).decode())


def _data_pictures(problem: Problem, fit: xr.DataTree) -> Iterator[Picture]:
    outlines = {name: outline[0] for name, outline in problem.space.outlines(np.asarray(fit["model"])[:1]).items()}
    for dataset in problem.datasets:
        draw, caption = _DATA_FIGURES[dataset.type]
        predicted = np.asarray(fit[f"data/{node_name(dataset.name)}/predicted"])
        yield _picture(dataset.name, caption, draw(dataset, predicted, problem.space.frame, outlines))


def _scatter_pictures(space: ModelSpace, summary: dict[str, Any], ensemble: xr.Dataset) -> Iterator[Picture]:
    best, intervals = summary["fit"]["parameters"], summary["bootstrap"]["intervals"]
    free = [(source, p) for source in space.sources for p in source.parameters if p.low < p.high]
    groups = (
        {"": free} if len(free) <= _LARGEST_MATRIX else {s.name: [f for f in free if f[0] is s] for s in space.sources}
    )
    for title, group in groups.items():
        if not group:
            continue
        values = {}
        for source, parameter in group:
            quantity, column = parameter.quantity, np.asarray(ensemble[node_name(parameter.name)][:SAMPLE])
            owner = f"{source.name}\n" if len(space.sources) > 1 and not title else ""
            label = f"{owner}{quantity.label} ({quantity.unit})"
            # Off centre, so that neither a reversed strike nor one at right angles is cut in two.
            values[label] = nearest_turn(column, best[parameter.name] - 45) if quantity.circular else column
        names = [parameter.name for _, parameter in group]
        figure = scatter_matrix(
            values, np.asarray(ensemble["mode"][:SAMPLE]), [best[n] for n in names], [intervals[n] for n in names]
        )
        yield _picture(
            title, "A dot for each refitted resample. A slanted cloud is a trade-off between two parameters.", figure
        )
