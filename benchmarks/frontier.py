"""Draw error against time for dsopc and its peers, as each refines its grid."""

import argparse
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks import rows
from benchmarks.accuracy import COMPARED_UP_TO, side_error
from benchmarks.locations import ROOT, add_shared_option
from benchmarks.ours import Ours
from benchmarks.peers.setting import Setting
from benchmarks.settings import CONTESTS
from benchmarks.sides import Side
from benchmarks.timing import round_times

MODELS = ["buffer_stock", "life_cycle", "portfolio", "markov_income"]
POINTS = (16, 24, 32, 48, 64, 96, 128, 256, 512)
ACCURACIES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
REFINEMENTS = (0.25, 0.5, 1, 2, 4)
ROUNDS = 2

# Milliseconds, and the error as a multiple of the tolerance.
Point = tuple[float, float]


def point(row: rows.Row, side: Side) -> Point:
    seconds = np.median(round_times([partial(row.job, side)], ROUNDS))
    return seconds * 1e3, side_error(side, row.checks)


def our_points(row: rows.Row, options: Iterable[dict[str, Any]]) -> list[Point]:
    points, model = [], row.ours.model
    for option in options:
        try:
            points.append(point(row, Ours(model, **option)))
        except model.ModelError as error:
            print(f"left out {option}: {error}", file=sys.stderr)
    return points


def peer_points(row: rows.Row, settings: Iterable[Setting]) -> list[Point]:
    return [point(row, row.peer(setting)) for setting in settings]


def draw(axes: Axes, name: str, row: rows.Row) -> None:
    contest = CONTESTS[name]
    curves = [
        ("dsopc, by points", "o-", "C0", our_points(row, [{"points": points} for points in POINTS])),
        ("dsopc, by accuracy", "s--", "C2", our_points(row, [{"accuracy": accuracy} for accuracy in ACCURACIES])),
        ("dsopc, default", "*", "black", our_points(row, [{}])),
        ("peer, fastest setting rescaled", "^-", "C1", peer_points(row, map(contest.fastest.refined, REFINEMENTS))),
        ("peer, standard setting", "D", "C3", peer_points(row, [contest.standard])),
    ]
    for label, style, color, points in curves:
        times, errors = [each[0] for each in points], [each[1] for each in points]
        axes.loglog(times, errors, style, color=color, label=label, markersize=11 if style == "*" else 5)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set_title(f"{name}, against {contest.package}\n{row.yardstick}", fontsize=10)
    axes.set(xlabel="time (ms)", ylabel=f"policy error / tolerance, states up to {COMPARED_UP_TO:g}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.frontier", description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=MODELS, default=MODELS, metavar="NAME", help="any of %(choices)s")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs" / "images" / "frontier.png")
    add_shared_option(parser)
    args = parser.parse_args()

    across = min(2, len(args.rows))
    down = -(-len(args.rows) // across)
    figure = Figure(figsize=(5.5 * across, 4 * down + 0.6), layout="constrained")
    for index, name in enumerate(args.rows, start=1):
        print(f"timing {name}", file=sys.stderr)
        draw(figure.add_subplot(down, across, index), name, rows.build(name, args.shared))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=across + 1)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output, dpi=110)
    print(args.output)


if __name__ == "__main__":
    main()
