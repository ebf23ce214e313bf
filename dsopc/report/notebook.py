"""What the results of a generated module call on, to show themselves. They come with no model file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopc.estimation.settings import SettingError
from dsopc.report.blocks import Inline, Table
from dsopc.report.census import Census
from dsopc.report.request import check_ages, checked_states
from dsopc.report.results import control_heading, policy_blocks
from dsopc.report.study import Study, Unshowable
from dsopc.report.windows import choose_windows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Target = str | os.PathLike[str] | None


@contextmanager
def as_model_errors(result: Any) -> Iterator[None]:
    try:
        yield
    except (Unshowable, SettingError) as error:
        raise result._blueprint.namespace["ModelError"](str(error)) from None


def several(given: Any) -> list[Any]:
    return (
        [] if given is None else list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )


def delivered(figure: Figure, path: Target) -> Figure:
    from dsopc.estimation.figures import check_format, displayable, save_figure

    if path is not None:
        check_format(path)
        save_figure(figure, path)
    return displayable(figure)


def policy_tables(solution: Any) -> Iterator[tuple[str, Sequence[Inline], Sequence[Sequence[Inline]]]]:
    """Those of `dsopc solve`: each with its caption, header and rows."""
    study = Study(None, solution)
    for control, window in choose_windows(study).items():
        for index, block in enumerate(policy_blocks(study, control, window)):
            if isinstance(block, Table):
                yield "" if index else control_heading(study, control, 1).text, block.header, block.rows


def plot_solution(solution: Any, path: Target, ages: Any, at: Mapping[str, Any] | None) -> Figure:
    from dsopc.report.plots import policy_figure

    with as_model_errors(solution):
        check_ages(solution._blueprint, chosen := several(ages), "`ages`")
        try:
            given = {str(name): np.ravel(np.array(values, float)).tolist() for name, values in dict(at or {}).items()}
        except (TypeError, ValueError):
            raise Unshowable("`at` maps states to numbers, as in {'m': [0, 5]}") from None
        study = Study(None, solution, sorted(set(map(int, chosen))), checked_states(solution._blueprint, given, "`at`"))
        return delivered(policy_figure(study, choose_windows(study)), path)


def plot_population(population: Any, path: Target, variables: Any, ages: Any) -> Figure:
    from dsopc.report.inequality import population_figure

    with as_model_errors(population):
        spans = [ages] if isinstance(ages, range) else several(ages)
        for each in spans:
            if isinstance(each, range) and (not each or each.step != 1):
                raise Unshowable(f"a range in `ages` must be of consecutive ages, unlike {each}")
            check_ages(population._blueprint, each if isinstance(each, range) else [each], "`ages`")
        spans = [each if isinstance(each, range) else range(int(each), int(each) + 1) for each in spans]
        census = Census(None, population, several(variables), None)
        groups = [census.group(each, []) for each in spans or [population.ages]]
        if not any(group["variables"] for group in groups):
            raise Unshowable("there is nothing to plot at these ages; name some `variables`")
        return delivered(population_figure(population, groups, population._blueprint.normalize), path)
