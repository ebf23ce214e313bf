"""The `estimation` key and its tables: forms that mean the same, and mistakes with their places."""

import json
import re
from importlib.resources import files

import pytest

import dsopc
from dsopc.estimation import design, settings
from dsopc.estimation.data import read_evidence, weighting_matrix
from dsopc.estimation.names import variables
from dsopc.spec import read_model
from tests.estimate.support import MEANS, MEDIANS, TARGETS, exact_targets, simulated, survey
from tests.support import SPECS, assert_close

TABLE = "age,cash,weight\n61,1.5,1\n61,2.5,3\n62-63,0.25,1\n64+,4.5,2\n"


def read(path):
    plan = design.read_design(read_model(path))
    evidence = read_evidence(plan)
    return evidence, weighting_matrix(plan, evidence)


def refusal(path):
    with pytest.raises(dsopc.SpecError) as caught:
        read(path)
    assert len(caught.value.problems) == 1, str(caught.value)
    place = caught.value.place
    return place.source[place.column - 1 :][: place.length], str(caught.value)


def moment(**keys):
    return {"moments": [{key: value for key, value in (MEDIANS | keys).items() if value is not None}]}


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        "Survey of 2004\n\n" + TABLE.replace(",", ";").replace(".", ",").upper(),
        "weight,age,cash\n2,64-65,4.5\n3,61.0,2.5\n\n1,62–63,.25\n1,61,1.5\n0,61,99\n",
    ],
)
def test_tables_as_people_save_them(model, text):
    evidence, _ = read(model(text))
    assert [moment.ages for moment in evidence.moments] == [range(61, 62), range(62, 64), range(64, 66)]
    assert (evidence.targets.tolist(), evidence.weights.tolist()) == ([2.5, 0.25, 4.5], [4, 1, 2])


def test_ages_pool_and_select_rows(model):
    evidence, _ = read(model(TABLE.replace("4.5", ""), **moment(statistic="mean", ages=["61-63"])))
    assert_close(evidence.targets, [(1.5 + 7.5 + 0.25) / 5], 1e-15)


@pytest.mark.parametrize(
    ("old", "new", "keys", "marked", "says"),
    [
        ("cash", "cahs", {}, "age", "data.csv:1:1: `data.csv` has no column `cash`"),
        ("2.5,3", "2.5,-3", {}, "-3", "data.csv:3:8: row 3 has a negative weight"),
        ("64+", "64-70", {}, "64-70", "row 5: `64-70` is outside the horizon, which has ages 60 to 65"),
        ("64+", "Total", {}, "Total", "row 5: `Total` is not an age"),
        ("62-63", "63-62", {}, "63-62", "ends before it starts"),
        ("2.5", "", {}, ",", "row 3 of column `cash` is empty"),
        ("2.5", "1e300", {}, "1e300", "the limit is 1e+100"),
        ("0.25,1", "0.25,0", {}, "0", "every household aged 62-63"),
        (TABLE[16:], "", {}, "", "no rows"),
        ("", "", moment(ages=["61-62"]), "62-63", "row 4: `62-63` is only partly in the group 61-62"),
        ("", "", moment(ages=[60]), "60", "has no row aged 60"),
        ("", "", TARGETS, "61", "rows 2 and 3 both give the median of m at 61"),
        ("", "", {"weighting": "diagonal"}, "diagonal", "the median of m at 62-63 has no sampling variance"),
        ("", "", {"weighting": [[1]]}, "-", "is 1 by 1, but there are 3 moments"),
        ("", "", {"weighting": [[1, 2, 0], [0, 1, 0], [0, 0, 1]]}, "-", "not symmetric"),
        ("", "", {"weighting": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "-", "positive semidefinite"),
    ],
)
def test_mistakes_in_tables(model, old, new, keys, marked, says):
    found, message = refusal(model(TABLE.replace(old, new), **keys))
    assert says in message
    assert found.startswith(marked)


@pytest.mark.parametrize(
    ("keys", "marked", "says"),
    [
        ({"objectiv": "squared"}, "objectiv", "did you mean `objective`?"),
        ({"objective": "sqared"}, "sqared", "did you mean `squared`?"),
        ({"optimizer": "powel"}, "powel", "did you mean `powell`?"),
        ({"free": {"bta": [0, 1]}}, "bta", "did you mean `beta`?"),
        ({"free": {"beta": [1, 0]}}, "-", "must increase"),
        ({"free": {"beta": 1}}, "1", "needs two bounds"),
        ({"free": ["beta"]}, "-", "each parameter's bounds"),
        ({"free": {"idle": [0, 1]}, "changes": {"parameters.idle": "age"}}, "idle", "varies with age"),
        ({"free": None}, "estimation", "has no `free`"),
        ({"moments": []}, "moments", "has no `moments`"),
        ({"targets": "t.csv"}, "targets", "one of `data` and `targets`"),
        ({"starts": [{"beta": 2}]}, "2", "outside the bounds"),
        ({"starts": [{"rho": 2}]}, "rho", "unknown free parameter"),
        ({"starts": 0}, "0", "at least 1"),
        ({"objective": "absolute", "weighting": "optimal"}, "optimal", "is for squared errors"),
        (TARGETS | {"weighting": "diagonal"}, "diagonal", "standard errors"),
        (TARGETS | {"weighting": "optimal"}, "optimal", "needs covariances"),
        (moment(of="mm"), "mm", "did you mean `m`?"),
        (moment(colum="x"), "colum", "did you mean `column`?"),
        (moment(statistic="quantile"), "quantile", "go together"),
        (moment(statistic="quantile", q=90), "90", "between 0 and 1"),
        (moment(ages=["50-62"]), "50-62", "outside the horizon"),
        (moment(ages=[61, 62], by=None), "-", "add `by`"),
        (moment(se="se"), "se", "is for `targets`"),
    ],
)
def test_mistakes_in_the_key(model, keys, marked, says):
    found, message = refusal(model(TABLE, **keys))
    assert says in message
    assert found.startswith(marked)


def test_check_reads_the_key_and_not_the_data(model, command):
    assert command("check", model(TABLE, weights="absent")).code == 0
    code, _, errors = command("check", model(TABLE, free={"bta": [0, 1]}, **moment(of="mm")))
    assert code == 2
    assert re.findall(r"model.yaml:\d+:\d+: (.*)", errors) == ["unknown parameter `bta`", "unknown variable `mm`"]


def test_weighting_matrices(model, tmp_path):
    assert_close(read(model(exact_targets(se=0.1), **MEANS, weighting="diagonal"))[1].diagonal(), 100, 1e-12)
    (tmp_path / "w.csv").write_text(",a,b,c\na,2,1,0\nb,1,2,0\nc,0,0,5\n")
    assert read(model(TABLE, weighting="w.csv"))[1].tolist() == [[2, 1, 0], [1, 2, 0], [0, 0, 5]]
    both = [MEDIANS, MEDIANS | {"statistic": "mean"}]
    evidence, matrix = read(model(survey(200), moments=both, weighting="optimal"))
    assert matrix[0, 4] < 0
    assert_close((matrix @ evidence.covariance())[0], [1, 0, 0, 0, 0, 0, 0, 0], atol=1e-10)
    assert "repeat others" in refusal(model(survey(200), moments=[MEDIANS] * 2, weighting="optimal"))[1]


@pytest.mark.parametrize("name", ["buffer_stock_levels", "retirement", "markov_income"])
def test_the_names_checked_are_those_of_a_panel(name):
    known, panel = variables(read_model(SPECS / f"{name}.yaml")), simulated(name, {}, agents=2, periods=2)
    parts = {part.rstrip("'") for each in known for part in each.split(".")}
    bare = parts | {part + "'" for part in parts}
    assert set(known) == {each for each in bare | {f"{a}.{b}" for a in parts for b in bare} if each in panel}


def test_the_schema_is_in_step():
    schema = json.loads(files("dsopc").joinpath("schema.json").read_text(encoding="utf-8"))
    keys, entry = schema["properties"]["estimation"]["properties"], schema["definitions"]["moment"]["properties"]
    assert (tuple(keys), tuple(entry)) == (design.ESTIMATION_KEYS, design.MOMENT_KEYS)
    assert keys["optimizer"]["enum"] == [*settings.OPTIMIZERS, None]
    assert keys["objective"]["enum"] == [*design.OBJECTIVES, None]
    assert entry["statistic"]["enum"] == [*design.STATISTICS]
