"""dsopc stationary"""

import json

import numpy as np
import pytest

from dsopc.report.inequality import binned
from tests.support import SPECS, assert_close, load, solve


def test_json_has_the_populations_own_statistics(command):
    arguments = "--variables", "a,consume.m", "--percentiles", "25,99.9", "--ages", "30,40-49", "--json"
    code, out, _ = command("stationary", SPECS / "life_cycle.yaml", *arguments)
    population, (young, older) = load("life_cycle").stationary(solve("life_cycle")), json.loads(out)["groups"]
    assert (code, young["ages"], older["ages"]) == (0, [30, 30], [40, 49])
    assert young["mpc"] == {"c": pytest.approx(population.mpc("c", 30))}
    found, ages = older["variables"]["a"], range(40, 50)
    assert found["gini"] == pytest.approx(population.gini("a", ages))
    assert found["percentiles"]["99.9"] == pytest.approx(population.quantile("a", 0.999, ages))
    assert found["lorenz"]["25"] == pytest.approx(population.lorenz("a", 0.25, ages))


@pytest.mark.parametrize("name", ["perpetual_youth", "job_search", "retirement"])
def test_defaults_and_a_plot(name, command, tmp_path):
    code, out, _ = command("stationary", SPECS / f"{name}.yaml", "--plot", tmp_path / "plot.png")
    assert code == 0 and "p99" in out and ("aggregate" in out) == (name == "perpetual_youth")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_variable_with_a_mean_of_zero_has_no_shares(command):
    out = command("stationary", SPECS / "markov_income.yaml", "--variables", "z", "--json").out
    found = json.loads(out)["groups"][0]["variables"]["z"]
    assert (found["gini"], found["lorenz"], found["sd"]) == (None, None, pytest.approx(0.4))


def test_bins_keep_the_mass_and_do_not_spread_a_limit():
    shares = binned(np.array([0.0, 4, 6, 8]), np.array([0.5, 0.245, 0.245, 0.01]), np.arange(9.0))
    assert_close([shares[0], shares[1], shares.sum()], [0.5, 0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("markov_income", ["--ages", "3"], "infinite"),
        ("life_cycle", ["--ages", "50-40"], "from 25 to 90"),
        ("markov_income", ["--percentiles", "101"], "from 0 to 100"),
        ("markov_income", ["--variables", "wealth"], "unknown variable"),
        ("markov_income", ["--mpc", "a"], "unknown continuous control"),
        ("markov_income", ["--plot", "plot.txt"], "must end in"),
    ],
)
def test_bad_arguments(name, arguments, message, command):
    code, out, err = command("stationary", SPECS / f"{name}.yaml", *arguments)
    assert (code, out) == (2, "") and message in err
