import re
import shutil
import subprocess

import pytest
import sympy as sp

from dsopc.compiler import compile_model
from dsopc.derive.records import Fact, Function
from dsopc.report.document import Document
from dsopc.report.equations import neat
from dsopc.report.explanation import parameter_values
from dsopc.report.fitting import WIDEST, Fitter, fitted
from dsopc.report.names import typeset_names
from dsopc.report.notation import Typesetter
from dsopc.report.tex import Tex
from dsopc.spec.functions import Crra
from tests.report.support import AWKWARD, shortened, studied
from tests.support import ROOT, source

a, b, c, rho = sp.symbols("a b c rho", positive=True)


def flat(text):
    return " ".join(text.split())


def test_text_has_the_model_in_levels_and_normalised(run):
    text = flat(run("explain", source("buffer_stock_levels")))
    assert "v(m, p) = max over c of {crra(c, rho) + v_next(a, p)}" in text
    assert "Normalised: v(k) = E[(G * psi)^(1 - rho) * v_next(m)]" in text
    assert "where permanent = G * psi * p" in text
    assert "c^-rho = v_next'(a)" in text
    assert f"FHWC {1.01 / 1.03:.5g} holds" in text
    assert f"{studied(source('buffer_stock_levels')).solution.bounds('c').mpc_max:.5g}" in text


def test_text_has_every_fact_and_the_methods_by_age(run):
    path = shortened("labor", 3)
    text = flat(run("explain", path))
    steps = [step for stage in compile_model(path).derivation.stages for step in stage.steps if step.role == "decision"]
    for step in steps:
        members = [member for member in step.members.values() if isinstance(member, Function)]
        assert all(fact.label in text for fact in [*step.facts, *[f for each in members for f in each.facts]])
    assert "Method for c at ages 0 to 1: egm, since" in text
    assert "Method for c at age 2:" in text
    assert "v(b) = E[max over hours of" in text


def test_a_model_with_no_solution_is_still_derived(run):
    text = run("explain", source("buffer_stock"), "--set", "beta=1.2")
    assert "First-order condition" in text
    assert "Not solved" in text
    assert re.search(r"beta +1\.2\n", text)
    assert "rho" in run("explain", source("buffer_stock"), "--set", "rh=1", code=2)


def test_the_calibration_follows_overrides_as_the_solver_does():
    study, overrides = studied(AWKWARD), {"税": 0.2, "profile": 2.0}
    expected = study.compiled.module.solve(overrides).parameters
    for name, value in parameter_values(study.compiled.model, overrides=overrides).items():
        assert value == pytest.approx(expected[name])


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        (sp.Symbol("sigma_psi") ** 2, r"\sigma_{\psi}^{2}"),
        (sp.Symbol("beta_hat"), r"\hat{\beta}"),
        (sp.Symbol("x0"), "x_{0}"),
        (sp.Symbol("k'") ** 2, r"{\left(k^{\prime}\right)}^{2}"),
        (sp.Symbol("off_farm"), r"\text{\textit{off\_farm}}"),
        (a - (b + c) / rho, r"a-\frac{b+c}{\rho}"),
        (a * (b - c), r"a\,(b-c)"),
        ((a * b) ** (-1 / rho), r"(a\,b)^{-1/\rho}"),
        (c ** ((a + b) / (a * rho)), r"c^{(a+b)/(a\,\rho)}"),
        (Crra(a + b, rho), r"\frac{(a+b)^{1-\rho}}{1-\rho}"),
        (Crra(c, 1), r"\mathrm{log}(c)"),
        (3 * 2**a, r"3\cdot2^{a}"),
    ],
)
def test_notation(expr, expected):
    assert Typesetter(Tex(), {})(expr).replace(" ", "") == expected


def test_different_names_never_look_alike():
    names = ["beta", "β", "x0", "x_0", "h", "h_", "sigma_psi", "σ_ψ"]
    typeset = Typesetter(Tex(), typeset_names(names))
    assert len({typeset(sp.Symbol(name)) for name in names}) == len(names)


def test_tidying_keeps_the_value():
    expr = -c * c**rho * a / (-1 - b**rho)
    assert neat(expr) == a * c ** (rho + 1) / (1 + b**rho)
    assert neat(c * (a * b) ** (1 - rho) / (a * b)) == c * (a * b) ** -rho


@pytest.mark.parametrize("combine", [sp.Add, sp.Mul])
def test_a_long_equation_is_cut_into_lines_that_mean_the_same(combine):
    names = sp.symbols("y:70")
    whole = (combine(*names) + 1) ** rho / combine(*[(a + name) ** b for name in names[:25]])
    blocks, forms = fitted(Document("", "", [Fact("Long", c, whole)]))
    assert max(map(Fitter(forms).measure.equation, blocks)) <= WIDEST
    rebuilt = blocks[0].right
    for _ in blocks:
        rebuilt = rebuilt.xreplace({part.left: part.right for part in blocks[1:]})
    assert rebuilt == whole


def test_free_text_stays_text_in_latex(run):
    text = run("explain", AWKWARD, "--format", "latex")
    assert text.isascii()
    assert r"\input" not in text
    assert r"100\% of" in text
    assert "7 {*} 7" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed (Debian: texlive-latex-base)")
@pytest.mark.parametrize("name", ["awkward", "nonseparable", "buffer_stock_levels", "retirement"])
def test_the_appendix_compiles_and_stays_on_the_page(run, tmp_path, name):
    paths = {"awkward": AWKWARD, "nonseparable": ROOT / "tests" / "models" / "nonseparable.yaml"}
    path = shortened(name, 3) if name == "retirement" else paths.get(name, source(name))
    run("explain", path, "-o", "appendix.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "appendix.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120, check=False)
    log = (tmp_path / "appendix.log").read_text(errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull \\hbox.*|Missing character.*", log)


def test_a_choice_and_a_control_in_one_stage_with_a_last_constraint(run):
    model = """
horizon: 3
stages:
  live:
    states: [m]
    choices: {work: [0, 1]}
    controls: [c]
    utility: log(c) - 0.5 * work
    transitions: {m: m - c + work}
discount: 0.9
terminal: {constraints: [c <= m]}
"""
    before, last = flat(run("explain", source(model))).split("The last period")
    assert "v(m) = max over work, c of {log(c) - 0.5 * work + v_next(m')}" in before
    assert "m' >= work" in last
    assert "First-order" not in last


OWN_WORDS = """
description: Income in € or £, of 'workers'.
horizon: {first: 25, last: 26}
parameters:
  K: 2
  f: exp(-2.1700 + 0.1682 * age - 0.0323 * age^2 / 10)
stages:
  income:
    states: [k]
    shocks: {e: "normal(0, 1)"}
    transitions: {m: k + K * f * exp(sqrt(0.0106) * e)}
  consume:
    states: [m]
    controls: [c]
    utility: log(c)
    transitions: {a: m - c}
    constraints: [a >= -0.1 * K]
order: [income, consume]
discount: 0.96
survival: 0.975
"""


def test_the_model_is_shown_as_it_was_written(run):
    text = flat(run("explain", source(OWN_WORDS)))
    assert "f = exp(-2.1700 + 0.1682 * age - 0.0323 * age^2 / 10)" in text
    assert "where m = k + K * f * exp(sqrt(0.0106) * e)" in text
    assert "subject to a >= -0.1 * K" in text
    assert "survival: 0.975" in text
    assert "Perfect-foresight level: A = " in text
    assert "K_" not in text and "106^" not in text
    latex = run("explain", source(OWN_WORDS), "--format", "latex")
    assert r"Income in {\texteuro} or {\pounds}, of {`}workers'." in latex
    assert r"\sqrt{0.0106}" in latex


def test_growth_cancels_from_the_perfect_foresight_level(run):
    assert "K = K_next * E[R^(1 - rho)]" in run("explain", shortened("perpetual_youth", 2))


PLANNER = """
name: planner
horizon: 3
parameters: {alpha: 0.3}
discrete:
  z: rouwenhorst(persistence=0.8, sd=0.03, nodes=2)
stages:
  invest:
    states: [k]
    controls: [i]
    advances: [z]
    utility: log(exp(z) * k^alpha - i)
    transitions: {k: 0.9 * k + i}
discount: 0.96
terminal: {constraints: [k >= 0]}
"""


def test_steps_show_discrete_states_and_reasons_use_the_files_names(run):
    text = flat(run("explain", source(PLANNER)))
    assert "+ v_next(k', z)}" in text and "v(k', z) = E[v_next(k', z')]" in text
    assert "the outgoing state and k^alpha * exp(z) - i do not give k" in text and "z_" not in text
