"""Whether a command may write a file: checked before the work, so that none is lost to a bad path."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from dsopc.cli.arguments import UsageError
from dsopc.spec.errors import listed
from dsopc.spec.formats import FORMATS, missing_extra


class Kind(NamedTuple):
    what: str
    suffixes: tuple[str, ...]
    hint: str = ""


TABLE = Kind("a table", (".csv", ".tsv", ".txt", ".xlsx", ".dta", ".parquet"))
SOLUTION = Kind("a saved solution", (".npz",), "; for a table of policies, use `dsopc sweep` with --at and -o")
PAGE = Kind("the report", (".html", ".htm"), "; a browser can print it to PDF")
TEXT = Kind("plain text", (".txt", ".md"), "; LaTeX goes in .tex, and pdflatex makes a PDF of that")
LATEX = Kind("LaTeX", (".tex", ".txt"), "; pdflatex makes a PDF of that")
PLOT = Kind("a plot", (".png", ".pdf", ".svg", ".eps", ".jpg"))
# Each promises a format. Any other ending, or none, promises nothing and gets the kind's usual format.
PROMISING = {
    *[suffix for kind in (TABLE, SOLUTION, PAGE, TEXT, LATEX, PLOT) for suffix in kind.suffixes],
    *(".xls", ".xlsm", ".xlsb", ".ods", ".sav", ".sas7bdat", ".rds", ".rdata", ".mat", ".npy", ".h5", ".hdf5", ".nc"),
    *(".feather", ".arrow", ".pq", ".pkl", ".pickle", ".db", ".sqlite", ".json", ".jsonl", ".xml", ".yaml", ".yml"),
    *(".toml", ".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".ps", ".jpeg", ".gif", ".tif", ".tiff", ".webp"),
    *(".zip", ".gz", ".bz2", ".xz", ".zst", ".tar", ".py", ".ipynb", ".r", ".m", ".jl", ".do", ".sh"),
}


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace even a file that would be protected")


def check_outputs(args: argparse.Namespace, *outputs: tuple[Path | None, Kind]) -> None:
    """For a command with one model."""
    if any(path for path, _ in outputs):
        check_writing(args.spec, outputs, args.force, getattr(args, "data", None))


def check_writing(
    spec: str | os.PathLike[str],
    outputs: Iterable[tuple[str | os.PathLike[str] | None, Kind]],
    force: bool = False,
    data: str | None = None,
) -> None:
    from dsopc.spec.inputs import input_files

    inputs = {} if force else input_files(spec) | ({Path(data): "the data"} if data else {})
    taken = set()
    for path, kind in [(Path(path), kind) for path, kind in outputs if path]:
        check_not_input(path, inputs)
        check_writable(path)
        check_suffix(path, kind)
        if path.resolve() in taken:
            raise UsageError(f"{path} is also another output")
        taken.add(path.resolve())


def check_not_input(path: Path, inputs: Mapping[Path, str]) -> None:
    for file, role in inputs.items():
        # By identity, since a link or a change of case gives one file several names.
        if os.path.isfile(path) and os.path.isfile(file) and path.samefile(file):
            raise UsageError(f"{path} is also {role}; choose another name, or replace it with --force")


def check_writable(path: Path) -> None:
    target = path.resolve()
    existing = next(each for each in (target, *target.parents) if each.exists())
    if existing.is_dir() == (existing == target):
        raise UsageError(f"cannot write {path}: {existing} is a {'folder' if existing == target else 'file'}")
    if not os.access(existing, os.W_OK):
        raise UsageError(f"cannot write {path}: permission denied")


def check_suffix(path: Path, kind: Kind) -> None:
    suffix = path.suffix.lower()
    if suffix in PROMISING and suffix not in kind.suffixes:
        endings = listed(kind.suffixes, "or").replace("`", "")
        raise UsageError(f"cannot write {kind.what} as {suffix}: the name of {path} must end in {endings}{kind.hint}")
    if suffix in FORMATS and (remedy := missing_extra(FORMATS[suffix])):
        raise UsageError(f"cannot write {path}: {remedy}")
