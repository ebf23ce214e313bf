"""Solutions on disk: a NumPy .npz archive of each decision's knots, with a JSON header. Nothing is pickled."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError
from dsopc.runtime.blueprint import Blueprint
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.options import Options

SOLUTION_FORMAT = 1


def table_prefix(age: int | None, step: Any) -> str:
    return f"{'all' if age is None else age}/{step.setting.stage.name}/"


def save_solution(calibration: Calibration, options: Options, horizon: Any, accuracy: float | None, path: Any) -> None:
    import json

    header = {
        "format": SOLUTION_FORMAT,
        "model": calibration.blueprint.name,
        "fingerprint": calibration.blueprint.fingerprint,
        "parameters": {name: calibration.parameters[name] for name in calibration.overrides},
        "options": options._asdict(),
        "accuracy": accuracy,
        "iterations": horizon.iterations,
        "scale": horizon.scale,
    }
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header, default=lambda value: value.tolist()))}
    for period in horizon.periods:
        for step in period.decisions:
            arrays |= {table_prefix(period.age, step) + name: array for name, array in step.tables().items()}
    partial = f"{os.fspath(path)}.{os.getpid()}.partial"
    try:
        with open(partial, "wb") as file:
            np.savez_compressed(file, **arrays)
        os.replace(partial, path)
    finally:
        if os.path.exists(partial):
            os.remove(partial)


def read_solution(blueprint: Blueprint, path: Any) -> tuple[dict[str, Any], dict[str, dict[str, Array]]]:
    """The header, and each decision's arrays by its prefix."""
    import json
    import zipfile
    import zlib

    tables: dict[str, dict[str, Array]] = {}
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                version, name, fingerprint = int(header["format"]), header["model"], header["fingerprint"]
                for key in archive.files:
                    prefix, _, field = key.rpartition("/")
                    tables.setdefault(prefix + "/", {})[field] = archive[key]
        except (
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            OSError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            raise ModelError(f"{path} is not a saved solution, or it is damaged") from None
    if version > SOLUTION_FORMAT:
        raise ModelError(
            f"{path} has format {version}, but this module reads up to {SOLUTION_FORMAT}; compile it with a newer dsopc"
        )
    if fingerprint != blueprint.fingerprint:
        other = (
            f"model {name!r}"
            if name != blueprint.name
            else f"another version of {name!r}, with other equations or parameters"
        )
        raise ModelError(f"{path} was saved from {other}, not from this {blueprint.name!r}")
    return header, tables
