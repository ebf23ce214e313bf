"""A profile from a user's own file: its ages, its decimal mark, its format and its units."""

import pandas as pd
import pytest

from dsopc.spec import formats
from dsopc.spec.errors import SpecWarning
from dsopc.spec.table import read_table
from tests.spec.support import BASE

pytestmark = pytest.mark.filterwarnings("error::dsopc.spec.errors.SpecWarning")
G = (1, 1.025, 0.7)
FRAME = pd.DataFrame({"Exact age": [27, 26, 25], "G": G[::-1], "note": ["old", None, "é"]})


def model(keys="", file="profile.csv"):
    text = BASE.replace("horizon: 3", "horizon: {first: 25, last: 27}")
    return text.replace("  R: 1.03", f"  R: 1.03\n  G: {{file: {file}, column: G, {keys}}}")


@pytest.fixture
def profile(read, tmp_path):
    def profile(text, keys=""):
        (tmp_path / "profile.csv").write_text(text, encoding="utf-8")
        return read(model(keys)).parameters["G"].by_age

    return profile


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *[(f"{each},G\n27,0.7\n26,1.025\n25,1\n", "") for each in ("Exact age", "Age (years)", "AgeYears", "Alter")],
        ("age,G\n25,1\n26,1.025\n27,0.7\n110+,\nTotal,3\nSource: a survey,\n", ""),
        ("Age (years),G\n25–26,1\n26–27,1.025\n27–28,0.7\n100 and over,0\n", ""),
        ("age,G\n25,1\n26,1.025\n27+,0.7\n", ""),
        ("x,G\n27,0.7\n26,1.025\n25,1\n24,9\n", "age: x"),
        ("age effect,G\n0.3,1\n0.2,1.025\n0.1,0.7\n", ""),
        ("wage,year,G\n7,2001,1\n3,2002,1.025\n5,2003,0.7\n", ""),
        ("A life table\n\n  Year   Age   G\n  2020   25    1\n  2020   26    1.025\n  2020   27    0.7\n", ""),
    ],
)
def test_rows_find_their_ages(profile, text, keys):
    assert profile(text, keys) == G


@pytest.mark.parametrize(
    ("text", "says", "expected"),
    [
        ("x,G\n27,1\n26,2\n25,3\n", "column `x` runs from 27 to 25", (1, 2, 3)),
        ("Exact age,G\n26,1\n27,2\n28,3\n", "column `Exact age` runs from 26 to 28", (1, 2, 3)),
        ("age,G\n25,1\n26+,2\n", "each age from 26 to 27", (1, 2, 2)),
        ("age;G\n25;950\n26;1.250\n27;12.500\n", "read as 1.25, but may be 1250", (950, 1.25, 12.5)),
        ("age;G\n25;950\n26;1,250\n27;12,500\n", "read as 1.25, but may be 1250", (950, 1.25, 12.5)),
        ("G\n950\n1.250\n12.500\n", "decimal: comma", (950, 1.25, 12.5)),
    ],
)
def test_a_doubtful_reading_is_named(profile, text, says, expected):
    with pytest.warns(SpecWarning, match=says):
        assert profile(text) == expected


@pytest.mark.parametrize(("mark", "expected"), [("comma", (950, 1250, 12500)), ("point", (950, 1.25, 12.5))])
def test_a_key_settles_the_decimal_mark(profile, mark, expected):
    assert profile("age;G\n25;950\n26;1.250\n27;12.500\n", f"decimal: {mark}") == expected


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("x,G\n24,1\n25,1\n26,1\n27,1\n", "write `age: x`"),
        ("age,G\n25-29,1\n30-34,1\n", "`25-29`, which is not one age"),
        ("His age,Her age,G\n25,27,1\n26,26,2\n27,25,3\n", "`His age` and `Her age`"),
    ],
)
def test_ages_that_cannot_be_matched(refusal, tmp_path, text, says):
    (tmp_path / "profile.csv").write_text(text)
    assert says in str(refusal(model()))


@pytest.mark.parametrize("keys", ["", "decimal: comma"])
def test_excel_stata_and_parquet(read, tmp_path, keys):
    FRAME.to_excel(tmp_path / "g.xlsx", startrow=3, startcol=2, index=False)
    FRAME.rename(columns={"Exact age": "exact_age"}).astype({"G": "float32"}).to_stata(tmp_path / "g.dta", version=118)
    FRAME.set_index("Exact age").to_parquet(tmp_path / "g.parquet")
    assert [read(model(keys, f"g.{each}")).parameters["G"].by_age for each in ("xlsx", "dta", "parquet")] == [G] * 3


def test_a_sheet_is_found_or_asked_for(read, refusal, tmp_path):
    with pd.ExcelWriter(tmp_path / "g.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.assign(G=2).to_excel(book, sheet_name="Men")
        FRAME.to_excel(book, sheet_name="Women")
    assert "`Men` and `Women`" in refusal(model(file="g.xlsx")).message
    assert "did you mean `Women`" in refusal(model("sheet: Woman", "g.xlsx")).hint
    assert read(model("sheet: women", "g.xlsx")).parameters["G"].by_age == G


def test_stata_labels_count_only_where_they_are_ages(tmp_path):
    labels = {"group": {1: "26-30", 2: "65+"}, "owner": {0: "no", 1: "yes"}}
    frame = pd.DataFrame({"group": [1, 2], "owner": [1, 0], "cash": [1.5, None]})
    frame.to_stata(tmp_path / "survey.dta", value_labels=labels)
    table = read_table(tmp_path / "survey.dta", expected=list(frame))
    assert list(map(table.texts, frame)) == [["26-30", "65+"], ["1", "0"], ["1.5", ""]]


def test_a_file_that_cannot_be_read_says_why(refusal, tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "g.parquet")
    path.write_bytes(path.read_bytes()[:-20])
    assert "cannot be read as Parquet" in refusal(model(file="g.parquet")).message
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    assert "dsopc[parquet]" in refusal(model(file="g.parquet")).message


@pytest.mark.parametrize(
    ("old", "new"), [("discount: beta", "discount: beta * s"), ("    controls:", "    weight: s\n    controls:")]
)
def test_survival_in_percent(read, old, new):
    text = BASE.replace(old, new)
    with pytest.warns(SpecWarning, match="`s` may be in percent"):
        read(text.replace("  R: 1.03", "  R: 1.03\n  s: [99.5, 98, 0]"))
    assert read(text.replace("  R: 1.03", "  R: 1.03\n  s: [1.4, 0.98, 0]")).parameters["s"].by_age == (1.4, 0.98, 0)
