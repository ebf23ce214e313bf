"""The result of an estimation. Its fields are the keys of `dsopc estimate --json`."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[list[str], list[list[Any]]]


@dataclass(frozen=True)
class Estimate:
    estimates: dict[str, float]
    standard_errors: dict[str, float]  # NaN without a bootstrap
    objective: float
    converged: bool
    warnings: list[str]
    evaluations: int  # over all starting points, as is `failed_trials`
    failed_trials: int
    moments: list[dict[str, Any]] = field(repr=False)  # variable, statistic, ages, target and simulated
    sensitivity: dict[str, list[float]] = field(repr=False)  # by parameter, then in the order of `moments`
    searches: list[dict[str, Any]] = field(repr=False)  # start, estimates, objective and converged
    bootstrap: list[dict[str, float]] = field(repr=False)  # the estimates of each run that converged
    dropped_rows: int = field(default=0, repr=False)  # of the data, for a missing value
    caveat: str = ""  # on the sensitivity, where the fit is loose

    def _parts(self) -> list[Table | str]:
        """What is shown, in a terminal or a notebook: tables, as a header and rows, and sentences."""
        header, rows = ["parameter", "estimate"], [[name, value] for name, value in self.estimates.items()]
        if len(self.bootstrap) > 1:
            header.append(f"standard error ({len(self.bootstrap)} runs)")
            rows = [[*row, _rounded(error)] for row, error in zip(rows, self.standard_errors.values(), strict=True)]
        state = "converged" if self.converged else "not converged"
        parts: list[Table | str] = [
            (header, rows),
            f"objective {self.objective:.8g}, {state} after {self.evaluations} trials",
        ]
        if len(self.searches) > 1:
            ends = [
                [number, *each["estimates"].values(), each["objective"], "yes" if each["converged"] else "no"]
                for number, each in enumerate(self.searches, 1)
            ]
            parts.append((["search", *self.estimates, "objective", "converged"], ends))
        effects = zip(*self.sensitivity.values(), strict=True)
        fits = [[*moment.values(), *map(_rounded, row)] for moment, row in zip(self.moments, effects, strict=True)]
        parts.append(([*self.moments[0], *[f"d {name}/d target" for name in self.estimates]], fits))
        return parts + ([f"warning: {self.caveat}"] if self.caveat else [])

    def _repr_html_(self) -> str:
        parts = self._parts() + [f"warning: {each}" for each in self.warnings]
        return "\n".join(f"<p>{escape(part)}</p>" if isinstance(part, str) else _html_table(*part) for part in parts)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The simulated moments against their targets. `path` also saves the figure."""
        from dsopc.estimation.figures import check_format, displayable, save_figure
        from dsopc.estimation.plots import draw_fit

        figure = displayable(draw_fit(self))
        if path is not None:
            check_format(path)
            save_figure(figure, path)
        return figure


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _html_table(header: list[str], rows: list[list[Any]]) -> str:
    def line(tag: str, cells: list[Any]) -> str:
        texts = [f"{cell:.6g}" if isinstance(cell, float) else escape(str(cell)) for cell in cells]
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
