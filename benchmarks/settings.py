"""Each row's peer settings, and the speed ratios that the project wants against them."""

from dataclasses import dataclass

from benchmarks.peers.setting import Setting


@dataclass(frozen=True)
class Contest:
    """`standard` is the setting that `at_least` is stated against, with the peer's usual solver.

    `fastest` is the quickest setting found that meets the tolerance, with HARK's Numba solver where there is one.
    It is None where even the standard setting is far outside the tolerance, so that an accurate one would be slower.
    """

    package: str
    solver: str
    standard: Setting
    fastest: Setting | None
    at_least: float | None = None


CONTESTS = {
    "markov_stationary": Contest(
        "SSJ",
        "hh_sim.steady_state",
        Setting(800, 200, tolerance=1e-6, forward_tolerance=1e-8),
        Setting(380, 110, tolerance=3e-5, forward_tolerance=5e-8),
        at_least=2,
    ),
    "markov_jacobians": Contest(
        "SSJ",
        "hh_sim.steady_state and jacobian",
        Setting(500, 200, tolerance=1e-6, forward_tolerance=1e-8),
        Setting(350, 110, tolerance=1e-5, forward_tolerance=1e-8),
        at_least=1.5,
    ),
    "dcegm_retirement": Contest(
        "dcegm", "its example, compiled, in 64 bits", Setting(2000, 100), Setting(360, 70, power=2), at_least=3
    ),
    "life_cycle": Contest(
        "HARK", "IndShockConsumerType", Setting(200, 150), Setting(175, 150, numba=True), at_least=15
    ),
    "buffer_stock": Contest(
        "HARK", "IndShockConsumerType", Setting(96, 400, tolerance=1e-6), Setting(80, 400, tolerance=2e-5, numba=True)
    ),
    "portfolio": Contest(
        "HARK", "PortfolioConsumerType, with assets x shares", Setting(200, 200, (26,)), Setting(110, 200, (18,))
    ),
    "markov_income": Contest(
        "SSJ", "hh_sim, backward iteration alone", Setting(400, 200, tolerance=1e-5), Setting(250, 200, tolerance=1e-4)
    ),
    "estimation": Contest(
        "HARK",
        "IndShockConsumerType, simulating with new or stored shocks",
        Setting(200, 150),
        Setting(175, 150, numba=True, stored_shocks=True),
    ),
    "two_asset": Contest(
        "SSJ",
        "hh_twoasset, backward iteration alone, with liquid x illiquid (to 100) x multipliers",
        Setting(100, 30, (400, 100), tolerance=1e-4),
        Setting(100, 30, (320, 150), tolerance=1e-4),
        at_least=5,
    ),
    "persistent_income": Contest(
        "HARK",
        "PersistentShockConsumerType, with assets (and 20 more) x incomes (0.15 to 14)",
        Setting(48, 40, (40,)),
        None,
        at_least=40,
    ),
    "habit": Contest(
        "HARK", "HabitConsumerType, with assets x habits (to 12)", Setting(100, 30, (60,)), None, at_least=20
    ),
}
