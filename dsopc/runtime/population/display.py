"""Results in a notebook: tables, and the pictures that dsopc draws where it is installed."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

SHOWN_PERCENTILES = (10, 50, 90, 99)


def notebook_tools() -> Any:
    """dsopc is looked for only here, so that a module needs NumPy alone."""
    from importlib import import_module

    try:
        return import_module("dsopc.report.notebook")
    except ImportError as error:
        raise ImportError(
            f"plot needs the dsopc package; beside a clone of it, run `pip install dsopc/` ({error})"
        ) from None


def html_text(text: str) -> str:
    from html import escape

    return escape(text)


def html_table(caption: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = [
            ("-" if np.isnan(cell) else f"{cell + 0.0:.5g}") if isinstance(cell, float) else html_text(str(cell))
            for cell in cells
        ]
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    title = f"<p>{html_text(caption)}</p>" if caption else ""
    return f"{title}<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def usual_variables(population: Any, age: Any) -> list[str]:
    """Each deciding stage's states and decisions, under the stage's name where their own is ambiguous."""

    def exists(name: str) -> bool:
        with suppress(ModelError):
            return population._recorded([name], age) is not None
        return False

    found = []
    for stage in (stage for stage in population._blueprint.stages if stage.choices or stage.controls):
        places = {name: f"{stage.name}.{name}" for name in (*stage.received, *stage.choices, *stage.controls)}
        if not stage.received:
            places = {name: f"{stage.name}.{name}" for name in population._blueprint.discrete} | places
        passed = [(name, f"{stage.name}.{name}'") for name in stage.passed if name not in stage.through]
        for name, qualified in (*places.items(), *passed):
            if exists(qualified):
                found.append(name if places.get(name, qualified) == qualified and exists(name) else qualified)
    return list(dict.fromkeys(found))


def population_html(population: Any) -> str:
    rows, unit, ages = [], population._blueprint.normalize, population.ages
    for name in usual_variables(population, None):
        values, weights = population.distribution(name)
        if len(values):
            found = population.quantile(name, np.array(SHOWN_PERCENTILES) / 100)
            # At a limit of 0, a value may miss it by rounding.
            found = np.where(np.abs(found) < NEGLIGIBLE * (np.abs(values) @ weights), 0.0, found)
            rows.append([name, population.mean(name), population.sd(name), *found.tolist()])
    caption = repr(population) + (f". Ages {ages[0]} to {ages[-1]} together" if ages else "")
    caption += f". Relative to {unit}." if unit else "."
    return html_table(caption, ["variable", "mean", "sd", *[f"p{each}" for each in SHOWN_PERCENTILES]], rows)
