"""dsopc equilibrium"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import SOLUTION, add_force, check_outputs
from dsopc.cli.tables import as_json, table
from dsopc.files import replacing


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("equilibrium", help="find the parameters that meet the `equilibrium` conditions")
    add_model(parser)
    parser.add_argument("--json", action="store_true", help="print the results for a script")
    parser.add_argument("--save", type=Path, metavar="FILE", help="save the solution, for `load_solution`")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_force(parser)
    add_solver(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.economy.equilibrium import find_equilibrium
    from dsopc.spec.scope import names_in

    check_outputs(args, (args.save, SOLUTION))
    parameters = overrides(args, lambda model: model.equilibrium.unknowns if model.equilibrium else ())
    with compiled_model(args) as compiled:
        found, trial = find_equilibrium(compiled, parameters, not args.quiet, solver_options(args, progress=False))
        if args.save:
            with replacing(args.save) as partial:
                found.solution.save(partial)
    model = compiled.model
    assert model.equilibrium
    header = ("condition", "left", "right")
    rows = [(each.text, *sides[:2]) for each, sides in zip(model.equilibrium.conditions, trial.sides, strict=True)]
    if args.json:
        conditions = [dict(zip(header, row, strict=True)) for row in rows]
        result = {"unknowns": trial.unknowns, "parameters": found.parameters, "conditions": conditions}
        print(as_json({"model": model.name, **result}))
        return
    roles = {name: f"unknown, from {low:g} to {high:g}" for name, (low, high) in model.equilibrium.unknowns.items()}
    for name, parameter in model.parameters.items():
        if name not in parameters and parameter.expression and names_in(parameter.expression.value) & roles.keys():
            roles.setdefault(name, parameter.expression.text)
    values = {name: found.parameters[name] for name in roles}
    shown = [(name, each if isinstance(each, float) else "by age", roles[name]) for name, each in values.items()]
    print(table(("parameter", "value", ""), shown), table(header, rows), sep="\n\n")
    if args.save:
        print(f"{args.save}: written")
