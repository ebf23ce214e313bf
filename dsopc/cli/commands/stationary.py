"""dsopc stationary"""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError, add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import PLOT, add_force, check_outputs
from dsopc.cli.runs import as_usage_errors, words
from dsopc.cli.tables import as_json, table
from dsopc.spec.errors import Place

PERCENTILES = "10,50,90,99"


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("stationary", help="show the statistics of a model's population, without sampling")
    add_model(parser)
    parser.add_argument("--variables", type=words, metavar="A,B,...", help="default: each decision, and its states")
    parser.add_argument(
        "--percentiles", type=words, default=PERCENTILES, metavar="P,Q,...", help=f"default: {PERCENTILES}"
    )
    parser.add_argument("--ages", type=words, metavar="A,B-C,...", help="ages or ranges, each with its own table")
    parser.add_argument("--mpc", type=words, metavar="A,B,...", help="default: the controls in utility")
    parser.add_argument("--population-points", type=int, metavar="N", help="the gridpoints of the distribution")
    parser.add_argument("--json", action="store_true", help="print the results for a script")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the distributions and Lorenz curves")
    add_force(parser)
    add_solver(parser)
    parser.set_defaults(run=run)


def read_percentile(text: str) -> float:
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", text) or float(text) > 100:
        raise UsageError(f"--percentiles takes numbers from 0 to 100, not {text!r}")
    return float(text)


def read_ages(text: str, ages: range | None) -> range:
    if ages is None:
        raise UsageError("the horizon is infinite, so --ages does not apply")
    match = re.fullmatch(r"(-?\d{1,9})(?: *- *(-?\d{1,9}))?", text)
    if not match or not ages[0] <= int(match[1]) <= int(match[2] or match[1]) <= ages[-1]:
        raise UsageError(f"--ages takes ages from {ages[0]} to {ages[-1]}, or ranges as FIRST-LAST, not {text!r}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def group_text(group: dict[str, Any], normalize: str | None) -> str:
    columns = ["mean", *["aggregate"] * bool(normalize), "sd", "gini"]
    variables = group["variables"]
    percentiles = list(next(iter(variables.values()))["percentiles"]) if variables else []
    rows = [[name, *[each[key] for key in columns], *each["percentiles"].values()] for name, each in variables.items()]
    parts = [table(["variable", *columns, *[f"p{each}" for each in percentiles]], rows)]
    if shares := [[name, *each["lorenz"].values()] for name, each in variables.items() if each["lorenz"]]:
        parts += [table(["share held by", *[f"lowest {each}%" for each in percentiles]], shares)] * bool(percentiles)
    if group["mpc"]:
        parts.append("\n".join(f"mpc of {name}: {value:.4g}" for name, value in group["mpc"].items()))
    if ages := group["ages"]:
        parts[0] = (f"Age {ages[0]}" if ages[0] == ages[1] else f"Ages {ages[0]} to {ages[1]}") + "\n" + parts[0]
    return "\n\n".join(parts)


def run(args: argparse.Namespace) -> None:
    from dsopc.economy.checks import check_variable
    from dsopc.report.census import Census

    check_outputs(args, (args.plot, PLOT))
    if args.plot:
        from dsopc.estimation.figures import check_format, save_figure
        from dsopc.report.inequality import population_figure

        with as_usage_errors():
            check_format(args.plot)
    parameters, percentiles = overrides(args), list(dict.fromkeys(map(read_percentile, args.percentiles)))
    with compiled_model(args) as compiled:
        model, module = compiled.model, compiled.module
        ages = [read_ages(text, model.ages) for text in args.ages] if args.ages else [model.ages]
        for flag, names in (("--variables", args.variables), ("--mpc", args.mpc)):
            for name in names or ():
                check_variable(compiled, name, Place(flag, 1, 1, len(name), name), control=flag == "--mpc")
        solution = module.solve(parameters, **solver_options(args))
        census = Census(compiled, module.stationary(solution, points=args.population_points), args.variables, args.mpc)
        groups, limited = [census.group(each, percentiles) for each in ages], census.population.mass_at_limit
        if args.plot:
            if not any(group["variables"] for group in groups):
                raise UsageError("there is nothing to plot at these ages; name some --variables")
            save_figure(population_figure(census.population, groups, model.normalize), args.plot)
    if args.json:
        print(as_json({"model": model.name, "normalize": model.normalize, "mass_at_limit": limited, "groups": groups}))
        return
    print(*[group_text(group, model.normalize) for group in groups], sep="\n\n")
    if limited:
        print(f"{limited:.2%} of all agents are at a limit on saving.")
    if model.normalize:
        print(f"Aggregates are in levels, and the rest relative to {model.normalize}.")
    if args.plot:
        print(f"{args.plot}: written")
