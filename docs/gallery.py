"""Redraws the gallery's pictures: `python docs/gallery.py [MODEL...]`. Each is a panel or two of dsopc's plots."""

from __future__ import annotations

import argparse
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from PIL import Image

import dsopc
from dsopc.compiler import compile_model
from dsopc.estimation.figures import panels
from dsopc.report.maps import draw_map
from dsopc.report.plots import draw_bounds, draw_policies, groups
from dsopc.report.study import Study
from dsopc.report.windows import choose_windows

DOCS = Path(__file__).resolve().parent
SPECS = {path.stem: path for path in sorted((DOCS.parent / "specs").glob("*.yaml"))}
WIDTH, HEIGHT = 4.2, 3.2  # of a panel, in inches
DPI, COLOURS = 90, 256


class Panel(NamedTuple):
    """`ages` and `at` are as in `solution.plot`. A map is over two states."""

    control: str
    ages: Sequence[int] = ()
    at: Mapping[str, Sequence[float]] | None = None
    mapped: bool = False


# Any other model shows its first two controls.
PANELS = {
    "career": [Panel("work", [3]), Panel("share", [3])],
    "durable": [Panel("replace", mapped=True), Panel("c", [4])],
    "habit": [Panel("c", [8]), Panel("c", mapped=True)],
    "health_capital": [Panel("c", mapped=True), Panel("care", mapped=True)],
    "labor": [Panel("hours", [6]), Panel("share")],
    "labor_reordered": [Panel("hours", [6]), Panel("share")],
    "leisure": [Panel("c", [12]), Panel("hours", [12])],
    "life_cycle": [Panel("c"), Panel("c", [44], {"m": [0, 8]})],
    "pension": [Panel("c", mapped=True), Panel("d", mapped=True)],
    "persistent_income": [Panel("c", [12]), Panel("c", mapped=True)],
    "retirement": [Panel(control, [14], {"m": [0, 140]}) for control in ("work", "c")],
    "risky_return": [Panel("c", at={"m": [0, 10]})],
    "safety_net": [Panel("c", [0, 7], {"m": [0.4, 5]})],
    "search_effort": [Panel("c", [6]), Panel("effort", [6])],
    "two_asset": [Panel("c", mapped=True), Panel("deposit", mapped=True)],
}


def population(stationary: Any) -> Figure:
    figure = stationary.plot(variables=["a"])
    figure.set_size_inches(2 * WIDTH, HEIGHT)
    return figure


def picture(name: str) -> Figure:
    if name == "aiyagari":
        return population(dsopc.equilibrium(SPECS[name]).stationary)
    compiled = compile_model(SPECS[name])
    solution = compiled.module.solve()
    if name == "perpetual_youth":
        return population(compiled.module.stationary(solution))
    shown = PANELS.get(name) or [Panel(control) for control in solution.controls][:2]
    figure, every = panels(len(shown))
    figure.set_size_inches(WIDTH * len(shown), HEIGHT)
    for axes, panel in zip(every, shown, strict=True):
        study = Study(compiled, solution, panel.ages, panel.at)
        window = choose_windows(study)[panel.control]
        cases = groups(study, panel.control, window)[0]
        if panel.mapped:
            draw_map(axes, study, panel.control, window)
        elif len(cases) == 1 and not study.why_unbounded(cases[0]):
            draw_bounds(axes, study, cases[0], window)
        else:
            draw_policies(axes, study, cases, window)
    return figure


def save_with_palette(figure: Figure, path: Path) -> None:
    figure.savefig(buffer := io.BytesIO(), dpi=DPI, format="png")
    image = Image.open(buffer).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="names in specs/ (default: all)")
    names = parser.parse_args().models or list(SPECS)
    if unknown := [name for name in names if name not in SPECS]:
        parser.error(f"specs/ has no {', '.join(unknown)}")
    for name in names:
        path = DOCS / "images" / "gallery" / f"{name}.png"
        save_with_palette(picture(name), path)
        print(path)


if __name__ == "__main__":
    main()
