"""Each row's peer settings, and the speed ratios that the project wants against them."""

from dataclasses import dataclass

from benchmarks.peers.base import Setting


@dataclass(frozen=True)
class Contest:
    """`standard` is the peer's usual solver on a grid that meets the tolerance with some room.

    `fastest` is the quickest setting found that still meets it, with HARK's Numba solver where there is one.
    """

    standard: Setting
    fastest: Setting
    at_least: float
    aim: float


CONTESTS = {
    "buffer_stock": Contest(Setting(96, 400, tolerance=1e-6), Setting(80, 400, tolerance=2e-5, numba=True), 60, 200),
    "life_cycle": Contest(Setting(200, 150), Setting(175, 150, numba=True), 12, 25),
    "portfolio": Contest(Setting(200, 200, shares=26), Setting(110, 200, shares=18), 10, 30),
    "markov_income": Contest(Setting(400, 200, tolerance=1e-5), Setting(250, 200, tolerance=1e-4), 1.5, 4),
    "estimation": Contest(Setting(200, 150), Setting(175, 150, numba=True, stored_shocks=True), 7, 20),
}
