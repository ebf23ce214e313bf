"""Results show themselves as tables, and draw themselves."""

import pytest

from tests.support import load, solve


def test_a_solution_is_tables_of_methods_policies_and_conditions():
    solution = solve("buffer_stock")
    shown = solution._repr_html_()
    for cell in ("moderation", f"{solution.policy('c')(2.0):.5g}", "GIC"):
        assert f"<td>{cell}</td>" in shown


def test_a_solution_draws_the_states_asked_for(tmp_path):
    solution = solve("markov_income")
    figure = solution.plot(tmp_path / "c.svg", at={"m": [1, 4], "z": 0})
    m, c = figure.axes[0].lines[0].get_data()
    assert (m[0], m[-1]) == (1, 4)
    assert c == pytest.approx(solution.policy("c")(m=m, z=0))
    assert b"<svg" in (tmp_path / "c.svg").read_bytes()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_population_is_a_table_and_draws_its_distributions():
    population = load("inventory").stationary(solve("inventory"))
    assert f"<td>stock</td><td>{population.mean('stock'):.5g}</td>" in population._repr_html_()
    values, shares = population.plot(variables="stock").axes[0].lines[0].get_data()
    assert values @ shares / 100 == pytest.approx(population.mean("stock"))


def test_a_population_compares_ages():
    population = load("two_period").stationary(solve("two_period"))
    legend = population.plot(variables=["m"], ages=[0, range(2)]).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["age 0", "ages 0-1"]
    with pytest.raises(load("two_period").ModelError, match="from 0 to 1"):
        population.plot(ages=range(3))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"ages": 7}, "from 0 to 1"),
        ({"at": {"m": "much"}}, "maps states to numbers"),
        ({"at": {"m": []}}, "one or more"),
        ({"path": "c.docx"}, ".png"),
    ],
)
def test_bad_arguments_are_the_modules_error(keywords, cause):
    with pytest.raises(load("two_period").ModelError, match=cause):
        solve("two_period").plot(**keywords)
