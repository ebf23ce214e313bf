"""An estimation from start to finish: search, sensitivity, bootstrap and plots, and what to warn of."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsopc.compiler import Compiled
from dsopc.estimation.ages import age_label
from dsopc.estimation.data import read_evidence, weighting_matrix
from dsopc.estimation.design import Design, read_design
from dsopc.estimation.evidence import Evidence, Targets
from dsopc.estimation.objective import Objective
from dsopc.estimation.population import last_period_instead, no_long_run
from dsopc.estimation.problem import Problem, bootstrap_task, moments_task, search_task
from dsopc.estimation.result import Estimate
from dsopc.estimation.runner import Runner
from dsopc.estimation.search import NEAR, spread
from dsopc.estimation.sensitivity import jacobian, sensitivity
from dsopc.estimation.settings import MOST_RUNS, SettingError, count
from dsopc.estimation.statistics import Array, Moment
from dsopc.estimation.trials import Simulator, point_text
from dsopc.spec.errors import SpecError
from dsopc.spec.evaluate import parameter_values

Search = Mapping[str, Any]
# Moments that miss their targets by this share, in root mean square, make the curvature that sensitivity omits matter.
LOOSE_FIT = 0.1
SMALL_MOMENT = 0.1  # of the median size: a miss is measured against at least this, since a target may be 0


def fit(
    compiled: Compiled,
    simulator: Simulator,
    runner: Runner,
    data: str | os.PathLike[str] | None = None,
    bootstrap: int = 0,
    plots: str | os.PathLike[str] | None = None,
) -> Estimate:
    if count("bootstrap", bootstrap, 0, MOST_RUNS) == 1:
        raise SettingError("a bootstrap needs at least 2 runs")
    if plots is not None and Path(plots).exists() and not Path(plots).is_dir():
        raise SettingError(f"the plots go in a folder, but {plots} is a file")
    design = read_design(compiled.model)
    evidence, first_notes = _within_reach(design, simulator, read_evidence(design, data))
    objective = Objective(evidence, weighting_matrix(design, evidence))
    problem = Problem(simulator, objective, design.bounds, design.optimizer, design.max_evaluations)
    starts = _starts(design, problem, parameter_values(compiled.model))
    with runner.working_on(problem, simulator.name):
        searches = runner.map("searches", partial(search_task, watch=runner.watcher(len(starts))), starts)
        best = min(searches, key=lambda search: search["objective"])
        if best["objective"] == math.inf:
            tried = sum(search["evaluations"] for search in searches)
            message = f"none of {tried} trial values within the bounds can be used; {_first_failure(problem, searches)}"
            runner.fruitless = True
            raise SpecError(design.places["free"], message)
        point = np.array(best["point"])
        simulated, slopes, effects, notes = _around(problem, runner, point)
        runs = runner.map("bootstrap", bootstrap_task, [(run, best["point"]) for run in range(bootstrap)])
        kept = np.array([run["point"] for run in runs if not run["trouble"]])
        result = Estimate(
            estimates=problem.named(point),
            standard_errors=problem.named(kept.std(0, ddof=1) if len(kept) > 1 else point * np.nan),
            objective=best["objective"],
            converged=not best["trouble"],
            warnings=first_notes
            + _data_notes(evidence)
            + _search_notes(problem, best, searches)
            + notes
            + _bootstrap_notes(problem, runs),
            evaluations=sum(search["evaluations"] for search in searches),
            failed_trials=sum(search["failures"] for search in searches),
            moments=_moment_rows(problem, simulated),
            sensitivity=dict(zip(design.bounds, effects.tolist(), strict=True)),
            searches=[_search_row(problem, search) for search in searches],
            bootstrap=[problem.named(each) for each in kept],
            dropped_rows=evidence.dropped.rows if evidence.dropped else 0,
            caveat=_caveat(problem, simulated),
        )
        if plots is not None:
            from dsopc.estimation.contours import objective_slices
            from dsopc.estimation.plots import save_plots

            slices = objective_slices(problem, runner, point, slopes.T @ objective.curvature(simulated) @ slopes)
            save_plots(result, slices, Path(plots))
    return result


def _within_reach(design: Design, simulator: Simulator, evidence: Evidence) -> tuple[Evidence, list[str]]:
    """With a warning for each moment that has no long run and takes a panel's last period instead."""
    notes = []
    for request in design.requests:
        if any(ages is None for ages, _ in request.groups):
            moment = last_period_instead(simulator, Moment(request.of, request.measure, None))
            if moment.ages is not None:
                notes.append(f"levels need not settle, so the {moment} is of the panel's last period, not stationary")
            elif refusal := no_long_run(simulator, moment):
                raise SpecError(request.place, *refusal)
    return replace(evidence, moments=tuple(last_period_instead(simulator, each) for each in evidence.moments)), notes


def _data_notes(evidence: Evidence) -> list[str]:
    if not (evidence.dropped and evidence.dropped.rows):
        return []
    out_of, rows, by_column = evidence.dropped
    counts = ", ".join(f"`{name}` in {number:,}" for name, number in by_column.items())
    return [f"{rows:,} of {out_of:,} rows are left out of the moments for which they lack a value: {counts}"]


def _caveat(problem: Problem, simulated: Array) -> str:
    targets = problem.objective.evidence.targets
    sizes = np.maximum(abs(targets), abs(simulated))
    sizes = np.maximum(sizes, SMALL_MOMENT * np.median(sizes) or sizes.max() or 1)
    if (miss := math.sqrt(np.mean(((simulated - targets) / sizes) ** 2))) < LOOSE_FIT:
        return ""
    return (
        f"the fit is loose: the moments miss their targets by about {miss:.0%}. Sensitivity assumes a close fit, and "
        "may be overstated many times over; to check it, change a target and estimate again"
    )


def _starts(design: Design, problem: Problem, defaults: Mapping[str, Any]) -> list[list[float]]:
    """The first is the model's own values, with the middle of the bounds for any that lies outside them."""
    own, (low, high) = {}, problem.box
    for name, (lowest, highest) in design.bounds.items():
        value = problem.simulator.parameters.get(name, np.ravel(defaults[name])[0])
        inside = isinstance(value, int | float | np.number) and lowest <= float(value) <= highest
        if name in problem.simulator.parameters and not inside:
            raise SettingError(f"`{name}` is free, so its value is a start, and must be from {lowest:g} to {highest:g}")
        own[name] = float(value) if inside else (lowest + highest) / 2
    if isinstance(design.starts, int):
        return [list(own.values()), *(low + spread(design.starts - 1, len(own)) * (high - low)).tolist()]
    return [list({**own, **point}.values()) for point in design.starts]


def _around(problem: Problem, runner: Runner, point: Array) -> tuple[Array, Array, Array, list[str]]:
    """The moments at the estimate, their Jacobian, the sensitivity, and warnings."""
    (centre,) = runner.map("sensitivity", moments_task, [point.tolist()], brief=True)
    simulated, found = np.array(centre["moments"]), jacobian(problem, runner, point, np.array(centre["smoothed"]))
    effects, notes = sensitivity(list(problem.bounds), found, problem.objective.curvature(simulated))
    if found.blocked:
        notes.append("the estimate is next to values at which the model has no solution, and they may have stopped it")
    return simulated, found.slopes, effects, notes + [f"at the estimate, {doubt}" for doubt in centre["warnings"]]


def _first_failure(problem: Problem, searches: Sequence[Search]) -> str:
    point, reason = next(search["first_failure"] for search in searches if search["failures"])
    return f"the first, at {point_text(problem.named(point))}: {reason}"


def _on_bounds(problem: Problem, search: Search) -> list[str]:
    return [
        f"`{name}` ended on its {side} bound, {bound:g}"
        for (name, (low, high)), value in zip(problem.bounds.items(), search["point"], strict=True)
        for side, bound in (("lower", low), ("upper", high))
        if abs(value - bound) < NEAR * min(high - low, max(abs(bound), 1))
    ]


def _search_notes(problem: Problem, best: Search, searches: Sequence[Search]) -> list[str]:
    notes = [f"the search did not converge: {best['trouble']}"] if best["trouble"] else []
    notes += _on_bounds(problem, best)
    if failures := sum(search["failures"] for search in searches):
        tried = sum(search["evaluations"] for search in searches)
        notes.append(f"{failures} of {tried} trial values had no solution; {_first_failure(problem, searches)}")
    shares = abs(np.array([search["point"] for search in searches]) - best["point"]) / np.ptp(problem.box, axis=0)
    if elsewhere := (shares.max(1) > 0.02).sum():
        notes.append(
            f"{elsewhere} of {len(searches)} searches ended far from the best, which may not be the only minimum"
        )
    return notes


def _bootstrap_notes(problem: Problem, runs: Sequence[Search]) -> list[str]:
    notes, evidence = [], problem.objective.evidence
    if failed := [run["trouble"] for run in runs if run["trouble"]]:
        notes.append(f"{len(failed)} of {len(runs)} bootstrap runs did not converge and are left out: {failed[0]}")
    if bounded := sum(bool(_on_bounds(problem, run)) for run in runs if not run["trouble"]):
        notes.append(f"{bounded} of {len(runs)} bootstrap runs ended on a bound, which narrows the standard errors")
    if failures := sum(run["failures"] for run in runs):
        notes.append(f"{failures} trial values in the bootstrap had no solution")
    if runs and isinstance(evidence, Targets) and not evidence.errors.all():
        notes.append("the bootstrap holds fixed the targets that have no `se`, and so leaves out their sampling error")
    return notes


def _moment_rows(problem: Problem, simulated: Array) -> list[dict[str, Any]]:
    evidence = problem.objective.evidence
    return [
        {"variable": moment.variable, "statistic": moment.statistic, "ages": age_label(moment.ages)}
        | {"target": float(target), "simulated": float(value)}
        for moment, target, value in zip(evidence.moments, evidence.targets, simulated, strict=True)
    ]


def _search_row(problem: Problem, search: Search) -> dict[str, Any]:
    points = {"start": problem.named(search["start"]), "estimates": problem.named(search["point"])}
    return {**points, "objective": search["objective"], "converged": not search["trouble"]}
