"""How time and memory grow with the size of a problem."""

import multiprocessing
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import yaml

import dsopc
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table
from benchmarks.timing import best_times

Run = Callable[[], object]


def peak_bytes(run: Run) -> int:
    """The most that a run has allocated at once. NumPy reports its arrays to tracemalloc."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _variant(folder: Path, name: str, changes: dict[str, Any]) -> Any:
    """A module of its own for an example model, with some keys changed."""
    path = folder / f"{name}_{len(list(folder.glob('*.yaml')))}.yaml"
    path.write_text(yaml.safe_dump({"extends": str(SPECS / f"{name}.yaml")} | changes), encoding="utf-8")
    return dsopc.load(path)


def _cases(folder: Path) -> Iterator[tuple[str, str, int, Callable[[int], Run]]]:
    """What grows, in which model, from what size, and the run at a given size."""

    def by_points(name: str, size: int) -> Run:
        return partial(_variant(folder, name, {}).solve, points=size)

    def by_nodes(name: str, size: int) -> Run:
        theta = f"lognormal(mean=1, sigma=sigma_theta, nodes={size})"
        return _variant(folder, name, {"stages": {"income": {"shocks": {"theta": theta}}}}).solve

    def by_periods(name: str, size: int) -> Run:
        return _variant(folder, name, {"horizon": size}).solve

    def by_agents(name: str, size: int) -> Run:
        model = _variant(folder, name, {})
        return partial(model.simulate, model.solve(), agents=size, seed=0, keep=["b"])

    for what, size, run, names in [
        ("gridpoints", 100, by_points, ["buffer_stock", "life_cycle", "portfolio", "markov_income"]),
        ("income nodes", 7, by_nodes, ["buffer_stock", "portfolio"]),
        ("periods", 20, by_periods, ["buffer_stock", "portfolio"]),
        ("agents", 10_000, by_agents, ["life_cycle"]),
    ]:
        for name in names:
            yield what, name, size, partial(run, name)


def tenfold(folder: Path) -> str:
    lines = []
    for what, name, size, run_at in _cases(folder):
        runs = [run_at(size), run_at(10 * size)]
        # Memory first, so that what a module keeps between runs is counted.
        (small, large), (short, long) = list(map(peak_bytes, runs)), best_times(runs, rounds=5)
        times = f"{duration(short)} to {duration(long)}", f"{long / short:.1f}"
        memory = f"{small / 1e6:.3g} to {large / 1e6:.3g} MB", f"{large / small:.1f}"
        lines.append([name, f"{size:,} to {10 * size:,} {what}", *times, *memory])
    return table(["model", "size", "time", "growth", "peak memory", "growth"], lines)


def _simulate_million() -> list[str]:
    # Imported here because Windows lacks it, and the other measurements work there.
    import resource

    model = dsopc.load(SPECS / "life_cycle.yaml")
    solution = model.solve()
    start = perf_counter()
    ages, agents = model.simulate(solution, agents=1_000_000, seed=0, keep=["b"])["b"].shape
    seconds = perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [f"{agents:,} agents, {ages} ages, one variable kept", duration(seconds), f"{peak / 1e9:.2f} GB"]


def million(_folder: Path) -> str:
    """Runs in a process of its own, since the figure is that of the whole process, compiler included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return table(["simulation", "time", "peak resident memory"], [pool.submit(_simulate_million).result()])
