"""Measure one row: both sides' times and errors."""

from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks import rows
from benchmarks.accuracy import full_error, policy_error
from benchmarks.command import generated_source
from benchmarks.deferred import deferred_seconds
from benchmarks.floor import floor_share
from benchmarks.settings import CONTESTS
from benchmarks.timing import round_times


@dataclass(frozen=True)
class PeerResult:
    name: str
    setting: str
    seconds: float
    error: float
    ratio: float


@dataclass(frozen=True)
class Result:
    """Errors are multiples of the tolerance. `error` is measured as the peers' is; `full_error` on every check."""

    row: str
    yardstick: str
    seconds: float
    deferred: float
    error: float
    full_error: float
    floor_share: float
    at_least: float
    aim: float
    peers: dict[str, PeerResult]


def compare(name: str, shared: Path, rounds: int) -> Result:
    row, contest = rows.build(name, shared), CONTESTS[name]
    settings = {"standard": contest.standard, "fastest": contest.fastest}
    peers = [row.peer(setting) for setting in settings.values()]
    # Ours runs between the two, so that each ratio is of neighbours in time.
    before, ours, after = round_times([peers[0].run, lambda: row.work(row.model), peers[1].run], rounds).T

    results = {}
    for (label, setting), peer, times in zip(settings.items(), peers, (before, after), strict=True):
        error = max(row.result_error(peer.run()), policy_error(peer.policy, row.checks))
        results[label] = PeerResult(peer.name, str(setting), median(times), error, median(times / ours))

    solution, result_error = row.model.solve(), row.result_error(row.work(row.model))
    return Result(
        row=name,
        yardstick=row.yardstick,
        seconds=median(ours),
        # An estimation's time already includes it.
        deferred=0.0 if name == "estimation" else deferred_seconds(row.model, row.checks, 5 * rounds),
        error=max(result_error, policy_error(lambda control, age: solution.policy(control, age=age), row.checks)),
        full_error=max(result_error, full_error(solution, row.checks)),
        floor_share=floor_share(row.model, generated_source(row.spec), row.work, pairs=5 * rounds),
        at_least=contest.at_least,
        aim=contest.aim,
        peers=results,
    )
