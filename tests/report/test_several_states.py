"""Tables and plots of models with two continuous states."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from dsopc.report.convergence import draw_horizons, held_states
from dsopc.report.maps import draw_map
from dsopc.report.plots import policy_figure
from dsopc.report.results import policy_blocks
from dsopc.report.windows import Window, choose_windows
from tests.report.support import shortened, studied


def test_a_window_stays_above_zero_where_agents_do():
    study = studied(shortened("pension", 2))
    window = choose_windows(study)["d"]
    assert 0 <= window.left < study.sample("d", "m", 0).min()
    values = np.array(policy_blocks(study, "d", Window(0, 2))[0].rows)
    assert ((values == 0) | (values > 1e-9)).all()


def test_a_map_names_the_constraints_that_bind():
    study = studied(shortened("pension", 2))
    legends = [axes.get_legend() for axes in policy_figure(study, dict.fromkeys(study.stages, Window(0, 2))).axes]
    assert {"a >= 0 binds", "d >= 0 binds"} <= {text.get_text() for each in legends if each for text in each.texts}


def test_a_map_has_dots_only_for_agents_with_its_discrete_value():
    study = studied(shortened("two_asset", 3))
    draw_map(axes := Figure().add_subplot(), study, "c", Window(0, 5))
    m, z = (study.sample("c", name, 1) for name in ("m", "z"))
    assert axes.get_title("left") == "age 1, z = 0" and 0 < np.isclose(z, 0).mean() < 1
    assert axes.lines[0].get_xdata().tolist() == m[np.isclose(z, 0)].tolist()


def test_a_state_that_is_held_is_labelled_as_a_ratio():
    assert studied(shortened("habit", 3)).typical("c", 1).setting.startswith("h / p = ")


def test_horizons_are_compared_at_the_same_other_state():
    study = studied(shortened("habit", 3))
    draw_horizons(axes := Figure().add_subplot(), study, study, "c", choose_windows(study)["c"])
    for age, line in zip((2, 1, 0), axes.lines, strict=True):
        m, c = line.get_data()
        assert c == pytest.approx(study.solution.policy("c", age)(m=m, **held_states(study, "c")), nan_ok=True)
