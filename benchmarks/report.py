"""The table of every row, and the notes that explain it."""

from collections.abc import Sequence

from benchmarks.accuracy import COMPARED_UP_TO
from benchmarks.compare import PeerResult, Result
from benchmarks.markdown import duration, table
from benchmarks.timing import machine

MEASURES = ["time", "error", "ratio"]
HEADER = ["row", "dsopc", "error", "peer", "standard setting", *MEASURES, "at least", "fastest accurate", *MEASURES]


def report(results: Sequence[Result], rounds: int) -> str:
    notes = [
        f"CPU times and ratios are medians of {rounds} interleaved warm rounds, on {machine()}.",
        "Each call has a fresh discount factor, and asks every age's policy. Building and compiling are not timed.",
        "A ratio is the peer's time over ours. A setting gives gridpoints, the top of the asset grid, and tolerances.",
        f"Errors are multiples of the tolerance, on policies at states up to {COMPARED_UP_TO:g} and on any mean,",
        "Jacobian or median that the row finds. A * marks one outside the tolerance. SSJ is sequence-jacobian.",
        "",
        *(f"- {result.row}: {result.solver}. Errors by {result.yardstick}." for result in results),
    ]
    return "\n\n".join([table(HEADER, [_line(result) for result in results]), "\n".join(notes)])


def _line(result: Result) -> list[str]:
    standard, fastest = result.peers["standard"], result.peers.get("fastest")
    verdict = (
        f"{result.at_least:g}: {'met' if standard.ratio >= result.at_least else 'short'}" if result.at_least else ""
    )
    return [
        *(result.row, duration(result.seconds), _error(result.error), result.package),
        *_peer(standard),
        verdict,
        *(_peer(fastest) if fastest else ["not sought", "", "", ""]),
    ]


def _peer(peer: PeerResult) -> list[str]:
    return [peer.setting, duration(peer.seconds), _error(peer.error), f"{peer.ratio:.3g}"]


def _error(error: float) -> str:
    return f"{error:.3g}*" if error > 1 else f"{error:.2f}"
