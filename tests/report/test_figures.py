import runpy

import pytest

from tests.support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "docs" / "figures.py"))


@pytest.mark.parametrize("draw", SCRIPT["FIGURES"], ids=lambda draw: draw.__name__)
def test_each_figure_draws_and_has_its_image(draw):
    assert len(draw().axes[0].get_legend().get_texts()) >= 3
    assert (ROOT / "docs" / "images" / f"{draw.__name__}.png").is_file()


def test_only_egm_extrapolates_to_negative_precautionary_saving():
    accurate, egm, moderated = (line.get_ydata() for line in SCRIPT["extrapolation"]().axes[0].lines[:3])
    assert egm[-1] < 0 < moderated.min()
    assert moderated == pytest.approx(accurate, abs=3e-3)
