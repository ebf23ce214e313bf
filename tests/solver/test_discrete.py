"""Markov states, kinks and discrete choices."""

from statistics import NormalDist

import numpy as np
import pytest

from tests.solver.models import SHORT_MARKOV, SHORT_RETIREMENT
from tests.support import KINKED, assert_close, load, solve, variant

M = np.geomspace(0.01, 300, 50)
CASH = np.linspace(1, 150, 299)


def with_chain(chain, **changes):
    return variant(SHORT_MARKOV, {"discrete.z": chain, **changes})


def assert_euler(solution, matrix, age):
    """The Euler equation of markov_income under a given matrix."""
    z = solution.nodes("z")
    c = solution.policy("c", age=age)(m=M, z=z[:, None])
    later = solution.policy("c", age=age + 1)(m=1.03 * (M - c)[..., None] + np.exp(z), z=z)
    wanted = (0.96 * 1.03 * np.einsum("imj,ij->im", later**-2, matrix)) ** -0.5
    assert_close(c, np.minimum(M, wanted), KINKED)


def test_rouwenhorst():
    solution = solve(with_chain("rouwenhorst(persistence=persistence, sd=sd_z, nodes=3)"))
    p, q = 0.95, 0.05
    assert_close(solution.nodes("z"), 0.4 * np.sqrt(2) * np.array([-1, 0, 1]), atol=1e-14)
    assert_euler(solution, [[p * p, 2 * p * q, q * q], [p * q, p * p + q * q, p * q], [q * q, 2 * p * q, p * p]], 0)


@pytest.mark.parametrize(("argument", "width"), [("", 3), (", width=1.5", 1.5)])
def test_tauchen(argument, width):
    solution = solve(with_chain(f"tauchen(persistence=persistence, sd=sd_z, nodes=5{argument})"))
    z = 0.4 * np.linspace(-width, width, 5)
    edges = [-np.inf, *(z[1:] + z[:-1]) / 2, np.inf]
    matrix = np.diff([[NormalDist(0.9 * each, 0.4 * 0.19**0.5).cdf(edge) for edge in edges] for each in z])
    assert_close(solution.nodes("z"), z, atol=1e-14)
    assert_euler(solution, matrix, 0)


def test_a_matrix_that_varies_with_age_is_that_of_the_period_of_the_draw():
    stay = [0.9, 0.1, 0.6, 0.99]
    chain = "markov(values=[-1, 0.5], matrix=[[stay, 1 - stay], [0.2, 0.8]])"
    solution = solve(with_chain(chain, **{"parameters.stay": stay}))
    for age in range(3):
        assert_euler(solution, [[stay[age + 1], 1 - stay[age + 1]], [0.2, 0.8]], age)


def test_a_chain_with_equal_rows_is_an_independent_shock():
    chain = solve(with_chain("markov(values=[-1, 0.5], matrix=[[0.3, 0.7], [0.3, 0.7]])"))
    changes = {"stages.income.advances": None, "stages.income.shocks.z": "discrete(values=[-1, 0.5], probs=[0.3, 0.7])"}
    shock = solve(variant(SHORT_MARKOV, changes, discrete=None))
    for z in (-1, 0.5):
        assert_close(chain.policy("c", age=0)(m=M, z=z), shock.policy("c", age=0)(m=M), KINKED)


def test_two_chains_are_their_product():
    first, second = [[0.9, 0.1], [0.3, 0.7]], [[0.5, 0.5, 0], [0.1, 0.8, 0.1], [0, 0.4, 0.6]]
    changes = {
        "discrete.e": f"markov(values=[0, 0.25, 0.5], matrix={second})",
        "stages.income.advances": ["e", "z"],
        "stages.income.transitions.m": "R * k + exp(z + e)",
    }
    spec = with_chain(f"markov(values=[-1, 0], matrix={first})", **changes)
    two = solve(spec)
    one = solve(with_chain(f"markov(values=[-1, -0.75, -0.5, 0, 0.25, 0.5], matrix={np.kron(first, second).tolist()})"))
    z, e, m = np.ix_([-1, 0], [0, 0.25, 0.5], M)
    assert_close(two.policy("c", age=0)(m=m, z=z, e=e), one.policy("c", age=0)(m=m, z=z + e), KINKED)
    assert_close(two.value("income", age=0)(k=m, z=z, e=e), one.value("income", age=0)(k=m, z=z + e), KINKED)
    panel = load(spec).simulate(two, agents=20_000, initial={"z": -1, "e": 0.25})
    assert_close(np.mean((panel["z"][0] == 0) & (panel["e"][0] == 0.5)), 0.01, atol=3e-3)


def test_a_limit_that_depends_on_the_discrete_state():
    solution = solve(variant(SHORT_MARKOV, {"stages.consume.constraints": ["a >= -0.1 * exp(z)"]}))
    z = solution.nodes("z")
    assert_close(solution.bounds("c", age=0).lowest, -0.1 * np.exp(z), 1e-12)
    assert_close(solution.policy("c", age=0)(m=0.0, z=z), 0.1 * np.exp(z), 1e-12)


def test_a_chain_with_no_variance_is_a_constant_income():
    flat = solve("markov_income", {"sd_z": 0, "R": 1.02})
    assert_close(flat.policy("c")(m=M, z=0), solve("liquidity_constrained", {"sigma": 0}).policy("c")(M), 2 * KINKED)


def test_every_markov_state_has_the_perfect_foresight_slope_far_out():
    solution = solve("markov_income")
    assert_close(solution.policy("c").slope(m=1e8, z=solution.nodes("z")), 1 - (0.96 / 1.03) ** 0.5, 1e-5)


def test_a_range_of_households_holds_exactly_nothing():
    solution = solve("kinked_rate")
    marginal = 0.94 * np.mean(solution.policy("c")(solution.nodes("theta")) ** -2)
    low, high = (1.15 * marginal) ** -0.5, (1.02 * marginal) ** -0.5
    inside = np.linspace(low * 1.0002, high / 1.0002, 20)
    assert_close(solution.policy("c")(inside), inside, 1e-9)
    assert solution.policy("c")(low * 0.998) > low * 0.998
    assert solution.policy("c")(high * 1.002) < high * 1.002


@pytest.mark.parametrize(
    "interest",
    [
        "min(R_save * k, R_borrow * k)",
        "R_save * max(k, 0) + R_borrow * min(k, 0)",
        "(R_save + R_borrow) / 2 * k - (R_borrow - R_save) / 2 * abs(k)",
    ],
)
def test_a_kink_however_it_is_written(interest):
    short = variant("kinked_rate", horizon=4)
    written, m = (
        solve(variant(short, {"stages.income.transitions.m": f"{interest} + theta"})),
        np.linspace(-0.9, 3, 200),
    )
    assert_close(written.policy("c", age=0)(m), solve(short).policy("c", age=0)(m), KINKED)


def branch_values(solution, age):
    """Of retiring and of working, along a last axis."""
    value = solution.value("consume", age=age)
    return np.stack([value(m=CASH, retired=1), value(m=CASH, retired=0) - 1], -1)


def test_without_taste_shocks_the_best_choice_is_certain():
    solution = solve(SHORT_RETIREMENT)
    values, work = branch_values(solution, 0), solution.policy("work", age=0)(m=CASH, retired=0)
    assert set(work) == {0, 1}
    assert_close(work, values.argmax(1))
    assert_close(solution.probabilities("work", age=0)(m=CASH, retired=0), np.eye(2)[values.argmax(1)])
    assert_close(solution.value("decide", age=0)(m=CASH, retired=0), values.max(1), 1e-9)


@pytest.mark.parametrize("taste", [1e-4, 0.2, 5])
def test_taste_shocks_give_logit_probabilities(taste):
    solution = solve(SHORT_RETIREMENT, {"taste": taste})
    values = branch_values(solution, 0)
    total = taste * np.logaddexp.reduce(values / taste, 1)
    probabilities = solution.probabilities("work", age=0)(m=CASH, retired=0)
    assert_close(solution.value("decide", age=0)(m=CASH, retired=0), total, 1e-9)
    assert_close(probabilities, np.exp((values - total[:, None]) / taste), atol=1e-8)
    assert_close(solution.policy("work", age=0)(m=CASH, retired=0), values.argmax(1))
    marginals = solution.marginal_value("consume", age=0)(m=CASH[:, None], retired=[1, 0])
    assert_close(solution.marginal_value("decide", age=0)(m=CASH, retired=0), (probabilities * marginals).sum(1), 1e-7)


def test_small_taste_shocks_change_little():
    values = [solve(SHORT_RETIREMENT, {"taste": taste}).value("decide", age=0)(CASH, retired=0) for taste in (0, 1e-4)]
    assert_close(*values, atol=4e-4)


def test_a_forbidden_choice_has_no_probability():
    solution = solve(SHORT_RETIREMENT, {"taste": 5})
    assert_close(solution.probabilities("work", age=1)(m=CASH, retired=1), np.tile([1, 0], (len(CASH), 1)))
    assert solution.probabilities("work", age=1)(m=np.ones((4, 3)), retired=0).shape == (4, 3, 2)
    assert solution.probabilities("work", age=1)(m=5, retired=0).shape == (2,)
    assert solution.probabilities("work", age=1)(m=[], retired=0).shape == (0, 2)


def test_simulated_choices_follow_their_probabilities_and_retirement_absorbs():
    solution = solve(SHORT_RETIREMENT, {"taste": 0.2})
    panel = load(SHORT_RETIREMENT).simulate(solution, agents=5000, initial={"m": 60, "retired": 0})
    chance = solution.probabilities("work", age=0)(m=60, retired=0)[1]
    assert 0.05 < chance < 0.95
    assert_close(panel["work"][0].mean(), chance, atol=1e-3)
    assert np.all(np.diff(panel["work"], axis=0) <= 0)
    assert_close(panel["decide.m"][1:], (panel["a"] + 20 * panel["work"])[:-1], 1e-12)


def test_a_choice_and_a_control_in_one_stage():
    changes = {
        "stages.consume": None,
        "stages.decide.controls": ["c"],
        "stages.decide.utility": "crra(c, rho) - effort * work",
        "stages.decide.transitions": {"a": "m - c", "retired": "1 - work"},
        "stages.decide.constraints": ["work <= 1 - retired", "a >= 0"],
    }
    joint, split = solve(variant(SHORT_RETIREMENT, changes, order=["decide", "income"])), solve(SHORT_RETIREMENT)
    work = split.policy("work", age=0)(CASH, retired=0)
    assert_close(joint.policy("work", age=0)(CASH, retired=0), work)
    assert_close(joint.policy("c", age=0)(CASH, retired=0), split.policy("c", age=0)(CASH, retired=1 - work), KINKED)


def test_three_choices_with_no_continuous_control():
    spec = """
horizon: 2
stages:
  pick:
    states: [x]
    choices: {d: [-1, 0, 2]}
    utility: -(x - d)^2
    transitions: {x: x}
order: [pick]
discount: 0.5
"""
    solution, x = solve(spec), np.array([0.2, 0.9, 1.1, 5])
    assert_close(solution.policy("d", age=0)(x), [0, 0, 2, 2])
    assert_close(solution.value("pick", age=0)(x), -1.5 * (x - [0, 0, 2, 2]) ** 2, 1e-6)


def test_a_choice_on_an_infinite_horizon_is_the_limit_of_finite_ones():
    parameters = {"beta": 0.6, "taste": 0.3, "R": 1.02}
    forever, long = (solve(variant("retirement", horizon=horizon), parameters) for horizon in ("infinite", 30))
    assert_close(forever.value("decide")(CASH, retired=0), long.value("decide", age=0)(CASH, retired=0), atol=1e-4)


def test_euler_errors_skip_the_jumps_of_a_discrete_choice():
    assert solve(SHORT_RETIREMENT).euler_errors("c", age=0).largest < KINKED


def test_the_corner_is_exact_under_the_envelope():
    m = np.geomspace(1e-8, 10, 20)
    assert_close(solve(SHORT_RETIREMENT).policy("c", age=0)(m, retired=0), m, 1e-12)


UNTIL_TWO = """
horizon: 4
discount: 0.96
discrete: {worked: "values(0, 1)"}
stages:
  pick:
    states: [k]
    choices: {work: [0, 1]}
    constraints: ["work <= (age < 2)"]
    transitions: {m: 1.02 * k + 0.2 + worked, worked: work}
  consume: {states: [m], controls: [c], utility: log(c), transitions: {a: m - c}, constraints: [a >= 0]}
order: [pick, consume]
"""


def test_a_choice_that_is_barred_at_later_ages_still_sets_its_state():
    solution = solve(UNTIL_TWO)
    assert [solution.policy("work", age=age)(k=5, worked=0) for age in range(4)] == [1, 1, 0, 0]
    wealth = 5 + np.array([1.2, 1.2, 0.2]) @ 1.02 ** -np.arange(1, 4)
    assert_close(solution.policy("c", age=0)(m=5, worked=1), wealth / (0.96 ** np.arange(4)).sum(), 1e-8)
