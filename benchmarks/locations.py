"""Where the models and their reference values are."""

import argparse
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SPECS = ROOT / "specs"
EXPECTED = ROOT / "tests" / "expected"
PEER_MODELS = ROOT / "tests" / "peers"
SHARED = ROOT.parent / "shared"


def has_life_cycle(folder: Path) -> bool:
    """Whether a folder holds the lecture notes' life-cycle model, whose data this project does not distribute."""
    return (folder / "specs" / "life_cycle.yaml").is_file() and (folder / "reference" / "life_cycle.json").is_file()


def life_cycle_spec(shared: Path) -> Path:
    return (shared / "specs" if has_life_cycle(shared) else SPECS) / "life_cycle.yaml"


def add_shared_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shared",
        type=Path,
        default=SHARED,
        metavar="DIR",
        help="a folder with specs/life_cycle.yaml and reference/life_cycle.json (default: ../shared); "
        "without them the project's own life-cycle model is used",
    )
