"""Time dsopc beside its peers, check both sides' errors, and print the table. Exits 1 if dsopc is out of tolerance."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from typing import TYPE_CHECKING

from benchmarks.accuracy import COMPARED_UP_TO
from benchmarks.locations import add_shared_option
from benchmarks.markdown import duration, table
from benchmarks.settings import CONTESTS
from benchmarks.timing import machine

if TYPE_CHECKING:
    from benchmarks.compare import Result


def report(results: Sequence["Result"], rounds: int) -> str:
    ours = table(
        [
            "row",
            "dsopc",
            "put off",
            "error",
            "all checks",
            "exp, log, power",
            "ratio, standard",
            "ratio, fastest",
            "goal",
        ],
        [
            [
                result.row,
                duration(result.seconds),
                f"{result.deferred * 1e3:.1f} ms",
                f"{result.error:.2f}",
                f"{result.full_error:.2f}",
                f"{result.floor_share:.0%}",
                *(f"{peer.ratio:.1f}" for peer in result.peers.values()),
                f"{result.at_least:g} to {result.aim:g}",
            ]
            for result in results
        ],
    )
    theirs = table(
        ["row", "peer", "setting", "time", "error"],
        [
            [result.row, peer.name, f"{label}: {peer.setting}", duration(peer.seconds), f"{peer.error:.2f}"]
            for result in results
            for label, peer in result.peers.items()
        ],
    )
    notes = [
        f"Times and ratios are medians of {rounds} interleaved warm rounds, on {machine()}.",
        "A ratio is the peer's time over ours. Building the peer's model and Numba's compilation are not timed.",
        "Put off, and not in the ratio: building the final interpolants, if every age is then asked for.",
        f"Errors are multiples of the tolerance, on policies at states up to {COMPARED_UP_TO:g} (and on median wealth",
        "for estimation). Only dsopc is held to all checks: states up to 10,000, values, bounds and targets.",
        "",
        *(f"- {result.row} uses {result.yardstick}." for result in results),
    ]
    return "\n\n".join([ours, theirs, "\n".join(notes)])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--rows", nargs="+", choices=CONTESTS, default=list(CONTESTS), metavar="NAME", help="any of %(choices)s"
    )
    parser.add_argument("--rounds", type=int, default=15, help="turns that each side gets (default: 15)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    add_shared_option(parser)
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not (find_spec("HARK") and find_spec("sequence_jacobian")):
        parser.error("the peers are not installed: run pip install -e '.[bench]'")

    # The peers take seconds to import, which --help should not wait for.
    from benchmarks.compare import compare

    results = []
    for name in args.rows:
        print(f"timing {name}", file=sys.stderr)
        results.append(compare(name, args.shared, args.rounds))
    if args.json:
        print(json.dumps({"machine": machine(), "rounds": args.rounds, "rows": list(map(asdict, results))}, indent=2))
    else:
        print(report(results, args.rounds))

    for result in results:
        for label, peer in result.peers.items():
            if peer.error > 1:
                print(f"note: {result.row}: the peer's {label} setting is outside the tolerance", file=sys.stderr)
    failed = [result for result in results if result.full_error > 1]
    for result in failed:
        print(f"error: {result.row}: dsopc is at {result.full_error:.3g} times the tolerance", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
