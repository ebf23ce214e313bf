"""Redraws the manual's figures: `python docs/figures.py [FOLDER]`. Each comes from solving a model."""

from __future__ import annotations

import argparse
import contextlib
import re
import runpy
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dsopc
from dsopc.compiler import compile_model
from dsopc.estimation.figures import panels, save_figure
from dsopc.report.canvas import finish
from dsopc.report.convergence import draw_horizons, finite_life
from dsopc.report.plots import draw, draw_bounds, draw_policies, precaution
from dsopc.report.study import Study
from dsopc.report.windows import Window

DOCS = Path(__file__).resolve().parent
# The five gridpoints on which the method of moderation was published.
COARSE: dict[str, Any] = {"grid": np.linspace(0.001, 4, 5), "tighter_bound": False}


def solved(name: str, **options: Any) -> Study:
    compiled = compile_model(DOCS.parent / "specs" / f"{name}.yaml")
    return Study(compiled, compiled.module.solve(**options))


def buffer_stock() -> Figure:
    study = solved("buffer_stock")
    figure, (axes,) = panels(1, 6.4)
    draw_bounds(axes, study, study.typical("c", None), Window(0, 5))
    axes.set(xlabel="cash on hand, m", ylabel="consumption, c", xlim=(0, 5), ylim=(0, None))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def extrapolation() -> Figure:
    figure, (axes,) = panels(1)
    curves = [
        ("accurate solution", solved("two_period", accuracy=1e-8), {"color": "0.75", "linewidth": 5}),
        ("EGM, 5 points", solved("two_period", method="egm", **COARSE), {"color": "C3"}),
        ("moderation, 5 points", solved("two_period", method="moderation", **COARSE), {"color": "C0"}),
    ]
    for label, study, style in curves:
        case = study.typical("c", 0)
        draw(axes, precaution(study, case), Window(study.lowest(case), 30), label=label, **style)
    axes.axhline(0, color="black", linewidth=0.8)
    finish(axes, "m", "precautionary saving", "Beyond its grid, EGM predicts negative precautionary saving")
    return figure


def moderation() -> Figure:
    study = solved("two_period", method="moderation", **COARSE | {"tighter_bound": True})
    case = study.typical("c", 0)
    figure, (axes,) = panels(1)
    draw_bounds(axes, study, case, Window(study.lowest(case), 5))
    finish(axes, "m", "c", "The moderated rule on 5 gridpoints, between its bounds")
    return figure


def convergence() -> Figure:
    study = solved("buffer_stock")
    figure, (axes,) = panels(1)
    draw_horizons(axes, study, finite_life(study, {}, {}), "c", Window(0, 10))
    axes.set_ylim(0, 6)
    finish(axes, "m", "c", "Consumption converges as the periods left increase")
    return figure


def portfolio_share() -> Figure:
    study = solved("portfolio")
    cases = study.cases("share")
    figure, (axes,) = panels(1)
    draw_policies(axes, study, cases, Window(0, 30))
    limit = study.policy(cases[0])(1e9)
    axes.axhline(limit, color="black", linestyle=":", label=f"limit at great wealth, {limit:.2f}")
    axes.set_ylim(0, 1.05)
    finish(axes, "savings, w", "share in stocks", "The share falls as wealth grows relative to income")
    return figure


@contextlib.contextmanager
def example_of(page: str, script: int) -> Iterator[dict[str, Any]]:
    """A folder with a page's first model, and the names that one of its scripts leaves."""
    text = (DOCS / page).read_text(encoding="utf-8")
    models, scripts = (re.findall(rf"```{kind}\n(.*?)```", text, re.DOTALL) for kind in ("yaml", "python"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(models[0].split()[1]).write_text(models[0], encoding="utf-8")
        Path("example.py").write_text(scripts[script], encoding="utf-8")
        yield runpy.run_path("example.py")


def tutorial_policy() -> Figure:
    with example_of("tutorial.md", 0):
        return dsopc.load("saver.yaml").solve().plot(ages=40)


def impulse_response() -> Figure:
    with example_of("economies.md", -1) as names:
        return names["figure"]


FIGURES = (buffer_stock, tutorial_policy, extrapolation, moderation, convergence, portfolio_share, impulse_response)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DOCS / "images")
    folder = parser.parse_args().folder
    for figure in FIGURES:
        path = folder / f"{figure.__name__}.png"
        save_figure(figure(), path)
        print(path)


if __name__ == "__main__":
    main()
