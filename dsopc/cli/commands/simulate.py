"""dsopc simulate"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import compiled_model, overrides, solver_options
from dsopc.cli.outputs import PLOT, TABLE, check_outputs
from dsopc.cli.runs import add_simulation, as_usage_errors, words
from dsopc.cli.sheets import check_length, write_table
from dsopc.cli.tables import as_json, table
from dsopc.spec.errors import SpecError
from dsopc.spec.spellings import respelt

SHOWN_AGES = 14


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("simulate", help="simulate agents, and show, save or plot their age profiles")
    add_simulation(parser)
    parser.add_argument("--periods", type=int, metavar="N", help="default: the file's; else every age, or 200")
    parser.add_argument("--start-age", type=int, metavar="AGE", help="start in mid-life, from the initial states")
    parser.add_argument(
        "--statistics", type=words, action="extend", metavar="A,B,...", help="such as mean,median,sd,q0.9,p99"
    )
    parser.add_argument("--keep", type=words, action="extend", metavar="A,B,...", help="default: every variable")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a row for each age and agent")
    parser.add_argument("--profiles", type=Path, metavar="FILE", help="write each variable's mean and quantiles by age")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw those profiles, as .png, .pdf or .svg")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.estimation.names import variables, witnesses
    from dsopc.estimation.profiles import STATISTICS, age_profiles, draw_profiles, share_alive
    from dsopc.estimation.settings import check_names, read_measure
    from dsopc.estimation.statistics import measure_label
    from dsopc.estimation.trials import Simulator

    check_outputs(args, (args.output, TABLE), (args.profiles, TABLE), (args.plot, PLOT))
    with as_usage_errors(), compiled_model(args) as compiled:
        if args.plot:
            from dsopc.estimation.figures import check_format, save_figure

            check_format(args.plot)
        args.keep = args.keep and [respelt(name, variables(compiled.model)) for name in args.keep]
        check_names("variable", args.keep or (), variables(compiled.model))
        model = compiled.model
        if args.periods is None and model.ages and (model.simulation.periods or 0) > len(model.ages):
            message = f"`periods` is {model.simulation.periods}, but the horizon has only {len(model.ages)}"
            raise SpecError(model.places["simulation", "periods"], message, "delete it, to simulate every age")
        chosen = {measure_label(each): each for each in map(read_measure, args.statistics or ())}
        asked = Simulator.of(compiled, overrides(args), solver_options(args), args.agents, args.seed)
        solution = compiled.module.solve(asked.parameters, **asked.options)
        signs = witnesses(compiled.model) if compiled.module.BLUEPRINT.mortal and compiled.model.ages else []
        keep = [*args.keep, *signs] if args.keep else None
        panel = compiled.module.simulate(
            solution, args.agents, args.seed, periods=args.periods, keep=keep, start_age=args.start_age
        )
        profiles = age_profiles(panel, args.keep, chosen or STATISTICS)
        alive = share_alive(panel, signs) if signs else []
    alive = alive if min(alive, default=1) < 1 else []
    extra = {"alive": alive} if alive else {}
    ages, label = panel.ages.tolist(), "period" if solution.ages is None else "age"
    if args.output:
        check_length(args.output, len(ages) * panel.agents)
        write_table(
            args.output, ["age", "agent" + "_" * ("agent" in profiles), *profiles], _rows(panel, list(profiles))
        )
    if args.profiles:
        rows = (
            [name, *row]
            for name, each in profiles.items()
            for row in zip(ages, *each.values(), *extra.values(), strict=True)
        )
        write_table(args.profiles, ["variable", "age", *(chosen or STATISTICS), *extra], list(rows))
    if args.plot:
        save_figure(
            draw_profiles(ages, age_profiles(panel, args.keep) if chosen else profiles, label, alive), args.plot
        )
    if args.json:
        print(as_json({"agents": panel.agents, "ages": ages, **extra, "profiles": profiles}))
        return
    shown = sorted({*range(0, len(ages), -(-len(ages) // SHOWN_AGES)), len(ages) - 1})
    columns = ({"share alive": alive} if alive else {}) | {
        f"{statistic} {name}" if chosen else name: each[statistic]
        for name, each in profiles.items()
        for statistic in chosen or ["mean"]
    }
    among = f"{'the survivors of ' if alive else ''}{panel.agents:,} agents"
    print(f"{compiled.model.name}: {'statistics' if chosen else 'means'} over {among}\n")
    print(table([label, *columns], [[ages[at], *[each[at] for each in columns.values()]] for at in shown]))
    for name in filter(profiles.__contains__, _idle_controls(compiled.derivation)):
        print(f"{name} has no effect at some choices. Its statistics leave out the agents who make them.")
    for path in filter(None, (args.output, args.profiles, args.plot)):
        print(f"{path}: written")


def _idle_controls(derivation: Any) -> list[str]:
    from dsopc.derive.general import idleness

    return [
        str(control)
        for stage in derivation.stages
        for control, condition in zip(stage.statement.controls, idleness(stage.statement), strict=True)
        if condition != 0
    ]


def _rows(panel: Any, names: Sequence[str]) -> Iterator[list[Any]]:
    for time, age in enumerate(panel.ages.tolist()):
        for agent, values in enumerate(zip(*[panel[name][time].tolist() for name in names], strict=True)):
            yield [age, agent, *values]
