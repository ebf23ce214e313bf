import html
import json
import os
import re
import shutil
import subprocess

import pytest

from dsopc.report.convergence import convergence_figure, finite_life
from dsopc.report.plots import bounds_figure
from dsopc.report.windows import Window
from tests.report.support import AWKWARD, shortened, studied
from tests.support import source

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--window-size=1100,800"]
FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
PROBE = """<script>
addEventListener("load", () => {
  const all = selector => [...document.querySelectorAll(selector)], box = each => each.getBoundingClientRect();
  document.body.textContent = JSON.stringify({
    title: document.title,
    description: document.getElementById("description").textContent,
    scripts: document.scripts.length,
    images: all("img").map(each => each.naturalWidth),
    stacked: all("mfrac").map(each => box(each.children[0]).bottom <= box(each.children[1]).top),
    overflowing: [document.documentElement, ...all(".equation > div")]
      .filter(each => each.scrollWidth > each.clientWidth + 1).length,
    lost: all("nav a").filter(each => !document.getElementById(each.hash.slice(1))).length,
  });
});
</script>"""


def sections(page):
    return re.findall(r"<h2[^>]*>([^<]*)", page)


def test_the_report_is_whole_and_needs_nothing_else(run, tmp_path):
    run("report", source("buffer_stock"))
    page = (tmp_path / "buffer_stock.html").read_text(encoding="utf-8")
    assert sections(page) == [
        *("Policies", "Target and conditions", "Simulated profiles", "Precautionary saving"),
        *("Convergence over the horizon", "Euler errors", "The model", "Calibration"),
    ]
    assert page.count("<img") == 5
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert not re.search(r"<script|url\(|@import", page)


def test_a_life_without_bounds_has_only_the_sections_that_apply(run, tmp_path):
    run("report", shortened("retirement", 3), "--set", "taste=0.2", "-o", "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert sections(page) == ["Policies", "Simulated profiles", "Euler errors", "The model", "Calibration"]


def test_the_drawn_policy_lies_between_the_drawn_bounds():
    study = studied(source("buffer_stock"))
    lines = {line.get_label(): line for line in bounds_figure(study, study.cases("c"), Window(0, 5)).axes[0].lines}
    policy = study.solution.policy("c")
    for label, side in (("pessimist", -1), ("optimist", 1), ("tighter bound", 1)):
        x, y = lines[label].get_data()
        assert len(x) > 10
        assert (side * (y - policy(x)) >= -1e-12).all()


def test_finite_lives_approach_the_infinite_one():
    study = studied(source("buffer_stock"))
    left, distance = (
        convergence_figure(study, finite_life(study, {}, {}), "c", Window(0, 4)).axes[1].lines[0].get_data()
    )
    # In the last period all is consumed.
    assert distance[left == 0] == pytest.approx(4 - study.solution.policy("c")(4.0))
    assert (distance[1:] > distance[:-1]).all()
    assert distance[0] < 0.01 * distance[-1]


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH (Debian: chromium)")
def test_a_browser_sets_the_mathematics_and_runs_no_free_text(run, tmp_path):
    run("report", AWKWARD, "-o", "page.html")
    page = tmp_path / "page.html"
    page.write_text(page.read_text(encoding="utf-8").replace("</body>", PROBE + "</body>"), encoding="utf-8")
    command = [BROWSER, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()]
    dumped = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dumped, re.DOTALL)[1]))
    assert (seen["title"], seen["scripts"]) == ("awkward", 1)
    assert seen["description"] == studied(AWKWARD).compiled.model.description
    assert len(seen["images"]) == 5 and all(seen["images"])
    assert seen["stacked"] and all(seen["stacked"])
    assert (seen["overflowing"], seen["lost"]) == (0, 0)
