"""What is shown comes from where agents are at each age, or from what the caller asks for."""

import json
from pathlib import Path

import numpy as np
import pytest

from dsopc.report.results import policy_blocks
from dsopc.report.study import Study
from dsopc.report.windows import choose_windows
from tests.report.support import shortened
from tests.support import load, solve, source, variant

DOLLARS = Path(__file__).with_name("dollars.yaml")


def test_each_age_is_shown_where_its_agents_are():
    study, population = Study(None, solve(DOLLARS)), load(DOLLARS).stationary(solve(DOLLARS))
    window, ages = choose_windows(study)["spending"], study.shown_ages("spending")
    assert ages[0] == 20 and 80 < ages[-1] < 92
    for age in ages:
        low, high = population.quantile("cash", [0.01, 0.99], age)
        assert sum(low <= each <= high for each in window.at(age).ticks()) >= 3
    assert len(policy_blocks(study, "spending", window)) == len(ages)


def test_old_age_does_not_set_the_scale():
    together, *apart = solve(DOLLARS).plot().axes
    assert together.get_ylim()[1] < 80
    assert (together.get_xlabel(), together.get_ylabel()) == ("cash", "spending")
    assert apart[0].get_title("left") == "age 20" and apart[0].get_xlim()[1] < 60


def test_an_age_that_nobody_reaches_borrows_another():
    study = Study(None, solve(DOLLARS, {"alive": 0.5}), [90])
    assert 20 < choose_windows(study)["spending"].right < 100


def test_without_feasible_agents_the_range_starts_at_the_lowest_state():
    solution = solve(variant("two_period", {"simulation.initial": {"k": -50}}))
    study = Study(None, solution)
    assert not study.crowd.states
    assert choose_windows(study)["c"].left == solution.bounds("c", 0).lowest
    assert "agents" not in str([text.get_text() for text in solution.plot().axes[0].get_legend().texts])


def test_a_table_that_reaches_a_distant_switch_still_shows_the_agents():
    study = Study(None, solve(shortened("retirement", 12)), [3])
    ticks = choose_windows(study)["work"].at(3).ticks()
    assert ticks[0] <= study.sample("work", "m", 3).min() < ticks[-1] / 5


def test_discrete_states_are_those_that_agents_have():
    assert [case.given for case in Study(None, solve("job_search")).cases("accept")] == [{"wage": 0}, {"wage": 60}]


def test_json_has_shared_states_and_those_of_each_age(run):
    control = json.loads(run("solve", DOLLARS, "--json"))["controls"]["spending"]
    for each in control["policies"]:
        policy = solve(DOLLARS).policy("spending", each["age"])
        assert each["values"] == pytest.approx(policy(control["states"]))
        assert each["table"]["values"] == pytest.approx(policy(each["table"]["states"]))


def test_chosen_states_with_rounded_nodes(run):
    found = json.loads(run("solve", source("markov_income"), "--at", "m=2,1/2,-3", "--at", "z=-0.98,0", "--json"))
    control, solution = found["controls"]["c"], solve("markov_income")
    assert control["states"] == [2, 0.5, -3]
    for each, z in zip(control["policies"], solution.nodes("z")[[0, 3]], strict=True):
        assert each["values"][:2] == pytest.approx(solution.policy("c")(m=[2, 0.5], z=z))
        assert (each["given"], each["values"][2]) == ({"z": z}, None)


def test_every_combination_of_chosen_states_gets_a_row(run):
    path = shortened("habit", 3)
    text = run("solve", path, "--age", 1, "--at", "m=1,2", "--at", "h=0.6:1.3:8", "--plot", "c.png")
    rows = np.array([line.split() for line in text.splitlines() if line.startswith("    1 ")], float)
    assert rows[:, 1] == pytest.approx(np.linspace(0.6, 1.3, 8))
    assert rows[:, 2:] == pytest.approx(solve(path).policy("c", 1)(m=[1, 2], h=rows[:, 1:2]), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "flags", "cause"),
    [
        ("markov_income", ["mm=1"], "did you mean `m`"),
        ("markov_income", ["z=0.5"], "is 0.6532"),
        ("markov_income", ["m"], "NAME=1,2,3"),
        ("markov_income", ["m=1", "--at", "m=2"], "twice"),
        ("markov_income", ["z=0:1:2000"], "1,000 rows"),
        ("markov_income", ["m=-5,-4", "--plot", "c.png"], "below the lowest"),
        ("job_search", ["offer=55"], "no value 55"),
    ],
)
def test_bad_states(run, model, flags, cause):
    assert cause in run("solve", source(model), "--at", *flags, code=2)


@pytest.mark.parametrize(("states", "drawn"), [([0, 3], True), ([3, 9], False)])
def test_the_legend_has_the_tighter_bound_only_where_it_is_drawn(states, drawn):
    legend = solve("life_cycle").plot(ages=44, at={"m": states}).axes[0].get_legend()
    assert ("tighter bound" in [text.get_text() for text in legend.texts]) == drawn


def test_a_table_reaches_the_median_agent_where_wealth_is_skewed():
    spec = variant("safety_net", horizon=2, simulation={"initial": {"k": "lognormal(mean=100, sigma=1.5)"}})
    study = Study(None, solve(spec), [0])
    columns = choose_windows(study)["c"].at(0).columns()
    assert columns[0] == pytest.approx(np.median(study.sample("c", "m", 0)), rel=0.05) and columns[0] < columns[1] / 2
