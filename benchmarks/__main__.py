"""Time dsopc beside its peers, check both sides' errors, and print the table. Exits 1 if dsopc is out of tolerance."""

import argparse
import json
import sys
from dataclasses import asdict
from importlib.util import find_spec

from benchmarks.locations import add_shared_option
from benchmarks.settings import CONTESTS
from benchmarks.timing import machine

PEER_PACKAGES = ("HARK", "sequence_jacobian", "dcegm")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--rows", nargs="+", choices=CONTESTS, default=list(CONTESTS), metavar="NAME", help="any of %(choices)s"
    )
    parser.add_argument("--rounds", type=int, default=7, help="turns that each side gets (default: 7)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    add_shared_option(parser)
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not all(map(find_spec, PEER_PACKAGES)):
        parser.error("the peers are not installed: run pip install -e '.[bench]'")

    # The peers take seconds to import, which --help should not wait for.
    from benchmarks.compare import compare
    from benchmarks.report import report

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
