"""Measure how time and memory grow with size, and what it costs to start."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import growth, startup
from benchmarks.timing import machine

PARTS = {
    "tenfold": growth.tenfold,
    "million": growth.million,
    "imports": startup.imports,
    "compiles": startup.compiles,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=PARTS, default=list(PARTS), metavar="NAME", help="any of %(choices)s"
    )
    for part in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            print(PARTS[part](Path(folder)), end="\n\n", flush=True)
    print(f"Measured on {machine()}.")


if __name__ == "__main__":
    main()
