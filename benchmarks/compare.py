"""Measure one row: both sides' times and errors."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import rows
from benchmarks.accuracy import full_error, side_error
from benchmarks.settings import CONTESTS
from benchmarks.timing import round_times


@dataclass(frozen=True)
class PeerResult:
    setting: str
    seconds: float
    error: float
    ratio: float


@dataclass(frozen=True)
class Result:
    """Errors are multiples of the tolerance. `error` is measured as the peers' is; `full_error` on every check."""

    row: str
    package: str
    solver: str
    yardstick: str
    seconds: float
    error: float
    full_error: float
    at_least: float | None
    peers: dict[str, PeerResult]


def compare(name: str, shared: Path, rounds: int) -> Result:
    row, contest = rows.build(name, shared), CONTESTS[name]
    settings = {"standard": contest.standard} | ({"fastest": contest.fastest} if contest.fastest else {})
    first, *others = peers = [row.peer(setting) for setting in settings.values()]
    # Ours runs between the two, so that each ratio is of neighbours in time.
    before, ours, *after = round_times([partial(row.job, side) for side in (first, row.ours, *others)], rounds).T

    results = {
        label: PeerResult(str(setting), median(times), side_error(peer, row.checks), median(times / ours))
        for (label, setting), peer, times in zip(settings.items(), peers, (before, *after), strict=True)
    }
    error = side_error(row.ours, row.checks)
    return Result(
        row=name,
        package=contest.package,
        solver=contest.solver,
        yardstick=row.yardstick,
        seconds=median(ours),
        error=error,
        full_error=max(error, full_error(row.ours.model, row.all_checks)),
        at_least=contest.at_least,
        peers=results,
    )
