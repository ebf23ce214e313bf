"""The manual's examples run, its links resolve, it names the whole interface, and a wheel holds what it promises.

A page's fenced blocks run in order, in one temporary folder. One whose first line is `# NAME.EXT` is saved under that
name, and an `output` block is what the Python block before it prints. Commands that install or build are not run, but
held against the files that define them.
"""

import argparse
import ast
import importlib.util
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml

import dsopc
from dsopc.cli import parser
from dsopc.runtime.model.options import Options
from tests.support import ROOT, SPECS, load, solve, variant

DOCS = ROOT / "docs"
README, TUTORIAL, CONTRIBUTING = ROOT / "README.md", DOCS / "tutorial.md", ROOT / "CONTRIBUTING.md"
PAGES = [README, CONTRIBUTING, *sorted(DOCS.glob("*.md"))]
ALSO_RUN = ("python", "commands", "economies", "pictures", "gallery", "migrating", "verify")
RUN = [README, TUTORIAL, *(DOCS / f"{name}.md" for name in ALSO_RUN)]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [body for kind, body in FENCE.findall(text_of(page)) if kind == language]


def prose(page):
    return FENCE.sub("", text_of(page))


def shell_lines(body):
    return [words for line in body.splitlines() if (words := shlex.split(line, comments=True))]


def commands_of(page):
    """Those in blocks, and those quoted in a sentence."""
    quoted = re.findall(r"`((?:dsopc|pip|make|git|python) [^`\n]+)`", prose(page))
    return shell_lines("\n".join([*blocks(page, "sh"), *quoted]))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, from which modules can be imported until the test ends."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield tmp_path
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def run_python(source):
    importlib.invalidate_caches()
    Path("example.py").write_text(source, encoding="utf-8")
    for name, test in runpy.run_path("example.py").items():
        if name.startswith("test_"):
            test()


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_the_examples_run(page, folder, command, capsys):
    printed, said = None, {}
    for kind, body in FENCE.findall(text_of(page)):
        if kind in ("yaml", "csv"):
            name = re.match(r"# (\S+)\n", body)[1]
            Path(name).write_text(body, encoding="utf-8")
            if name == ".pre-commit-config.yaml":
                subprocess.run(shlex.split(yaml.safe_load(body)["repos"][0]["hooks"][0]["entry"]), check=True)
        elif kind == "sh":
            for words in (words for words in shell_lines(body) if words[0] == "dsopc"):
                code, said[words[1]], err = command(*words[1:])
                assert code == 0 and "warning" not in err, (words, err)
        elif kind == "make" and shutil.which("make"):
            subprocess.run(["make", "-f", "-", "check"], input=body, text=True, check=True)
        elif kind == "python":
            run_python(body)
            printed = capsys.readouterr().out
        elif kind == "output":
            assert printed == body
    if page == TUTORIAL:
        assert f"`{said['verify'].splitlines()[-1]}`" in prose(page)
        estimate = float(re.search(r"^beta +(\S+)", said["estimate"], re.MULTILINE)[1])
        assert f"`beta` of about {estimate:.3f}," in prose(page)
        assert [name for name in re.findall(r"`(\w+\.\w+)`", prose(page)) if not Path(name).is_file()] == []


@pytest.mark.parametrize("page", [README, TUTORIAL], ids=lambda page: page.name)
def test_no_example_escapes(page):
    """Each is of a kind that a test here runs or checks."""
    found, text = FENCE.findall(text_of(page)), prose(page)
    assert "```" not in text and "~~~" not in text
    assert {kind for kind, _ in found} <= {"yaml", "csv", "sh", "python", "output", "text"}
    assert len(blocks(page, "text")) == (page == TUTORIAL)  # the error message
    assert {words[0] for words in commands_of(page)} <= ({"dsopc", "pip", "make"} if page == README else {"dsopc"})
    run = {words[1] for body in blocks(TUTORIAL, "sh") for words in shell_lines(body)}
    assert set(re.findall(r"`dsopc ([^`]+)`", text)) <= run, "a sentence may only name a command that the tutorial runs"


def test_the_readme_installs_this_project():
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    extras = set(project["optional-dependencies"]) - {"test", "bench"}
    allowed = {"git+<url>", *(f"{project['name']}[{extra}] @ git+<url>" for extra in extras)}
    lines = [words for words in commands_of(README) if words[0] == "pip"]
    assert lines and all(len(words) == 3 and words[1] == "install" and words[2] in allowed for words in lines)
    assert (
        set(re.findall(r"`([\w-]+)`", re.search(r"The extras are (.*?) as in", prose(README), re.DOTALL)[1])) == extras
    )
    assert f"Python {project['requires-python'].removeprefix('>=')} or later" in prose(README)
    assert project["scripts"] == {"dsopc": "dsopc.cli:main"}


def recipe(target):
    """What make would run, if the virtual environments were ready."""
    if not shutil.which("make"):
        pytest.skip("make is not installed")
    ready = [f"--old-file=.venv-{name}/ready" for name in ("demo", "test", "bench")]
    dry_run = ["make", "--dry-run", "--no-print-directory", *ready, target]
    return shell_lines(subprocess.run(dry_run, cwd=ROOT, check=True, capture_output=True, text=True).stdout)


@pytest.mark.parametrize("page", [README, CONTRIBUTING], ids=lambda page: page.name)
def test_each_make_target_has_a_recipe(page):
    targets = {words[1] for words in commands_of(page) if words[0] == "make"}
    assert targets and all(map(recipe, targets))


def test_the_demo_runs(folder, command):
    shutil.copytree(SPECS, "specs")
    for program, *arguments in recipe("demo"):
        assert Path(program).name == "dsopc" and command(*arguments).code == 0
    assert sorted(path.name for path in Path("build").iterdir()) == ["buffer_stock.png", "buffer_stock.py"]


def test_the_quick_tests_exist_and_come_from_every_folder():
    paths = [ROOT / word for word in recipe("quick")[-1] if word.startswith("tests/")]
    assert all(path.exists() for path in paths)
    covered = {path if path.is_dir() else path.parent for path in paths}
    assert covered == {path.parent for path in (ROOT / "tests").rglob("test_*.py")}


def test_the_tutorials_error_message(folder, command):
    run_python(blocks(TUTORIAL, "python")[0])
    mistyped = blocks(TUTORIAL, "yaml")[0].replace("crra(c, rho)", "crra(c, rh)")
    Path("saver.yaml").write_text(mistyped, encoding="utf-8")
    assert command("check", "saver.yaml").err == blocks(TUTORIAL, "text")[0]


def test_the_gallery_has_a_row_and_a_small_picture_for_each_example():
    row = r"^\| \[`(\w+)`\]\(\.\./specs/\1\.yaml\)<br>.+ \| !\[.+\]\(images/gallery/\1\.png\) \|$"
    names = sorted(path.stem for path in SPECS.glob("*.yaml"))
    assert sorted(re.findall(row, text_of(DOCS / "gallery.md"), re.MULTILINE)) == names
    sizes = {path.stem: path.stat().st_size for path in (DOCS / "images" / "gallery").glob("*.png")}
    assert sorted(sizes) == names
    assert max(sizes.values()) < 40_000 and sum(sizes.values()) < 1_000_000


@pytest.mark.parametrize(
    ("name", "labels"),
    [("portfolio", ["share", "c"]), ("habit", ["c / p", "h / p"]), ("perpetual_youth", ["% of agents"])],
)
def test_each_kind_of_gallery_picture_draws(name, labels, tmp_path):
    script = runpy.run_path(str(DOCS / "gallery.py"))
    assert set(script["PANELS"]) <= set(script["SPECS"])
    figure = script["picture"](name)
    assert [axes.get_ylabel() for axes in figure.axes][: len(labels)] == labels
    script["save_with_palette"](figure, tmp_path / "picture.png")
    assert 2_000 < (tmp_path / "picture.png").stat().st_size < 40_000


def test_the_readmes_picture_is_of_its_model():
    shown, pictured = (solve(spec).target("m") for spec in (blocks(README, "yaml")[0], "buffer_stock"))
    assert shown == pytest.approx(pictured)


def test_the_reference_pages_models_compile(folder, command):
    """A fragment is completed by a model that has the names which it uses."""
    whole, parameters, risk, extension = blocks(DOCS / "language.md", "yaml")
    shutil.copy(SPECS / "buffer_stock.yaml", folder)
    Path("profile.csv").write_text("G\n1\n1.01\n1.02\n", encoding="utf-8")
    with_parameters = {f"parameters.{name}": value for name, value in yaml.safe_load(parameters)["parameters"].items()}
    models = [
        whole,
        variant(whole, with_parameters, horizon=3),
        variant(whole, yaml.safe_load(risk), **{"parameters.gamma": 3}),
        extension,
    ]
    models += [variant("life_cycle", yaml.safe_load(body)) for body in blocks(DOCS / "estimation.md", "yaml")]
    for model in models:
        Path("model.yaml").write_text(model, encoding="utf-8")
        assert command("check", "model.yaml") == (0, "model.yaml: ok\n", "")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r'(?:\]\(|src=")([^)":]+)[)"]', re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in prose(README)]


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_every_command_and_flag_is_documented_and_no_other():
    text, top = prose(DOCS / "commands.md"), parser()
    shared, *rest = re.split(r"^### (\w+)\n", text.partition("## Keeping")[0], flags=re.MULTILINE)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    (commands,) = (action.choices for action in top._actions if isinstance(action, argparse._SubParsersAction))
    existing = set(top._option_string_actions)
    for name, each in commands.items():
        flags, own = set(each._option_string_actions) - {"-h"}, flags_in(sections.get(name, ""))
        assert f"`dsopc {name} " in shared
        assert own <= flags <= own | flags_in(shared), name
        existing |= flags
    assert flags_in(text.replace("python -m", "python")) <= existing


def test_every_public_name_is_documented():
    model, solution = load("liquidity_constrained"), solve("liquidity_constrained")
    results = [
        *(solution, solution.policy("c"), solution.continuation("consume"), solution.bounds("c")),
        *(solution.conditions["RIC"], solution.euler_errors("c")),
        *(model.simulate(solution, 10, periods=2), model.stationary(solution, points=50)),
    ]
    members = [(each, name) for each in results for name in set(dir(each)) - set(dir(tuple)) if name[0] != "_"]
    members += [(module, name) for module in (dsopc, model) for name in module.__all__]
    names = {name for _, name in members} | set(solution.conditions)
    for owner, name in members:
        if inspect.isroutine(member := getattr(owner, name)):
            names |= set(inspect.signature(member).parameters) - {"args", "keywords"}
    text = prose(DOCS / "python.md")
    assert not names - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    public = {name: each for name, each in Options._field_defaults.items() if name != "thorough"}
    defaults = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", text, re.MULTILINE))
    assert {name: ast.literal_eval(defaults[name]) for name in public} == public


def test_a_wheel_holds_the_templates_schema_runtime_and_examples(tmp_path):
    if importlib.util.find_spec("hatchling"):
        build = ["hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    else:
        build = ["pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, "."]
    subprocess.run([sys.executable, "-m", *build], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    wanted = {
        f"{prefix}/{path.relative_to(source).as_posix()}"
        for source, prefix in ((ROOT / "dsopc", "dsopc"), (SPECS, "dsopc/examples"))
        for path in source.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert not wanted - set(archive.namelist())
