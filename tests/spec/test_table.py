import pytest

from dsopc.spec import SpecError
from dsopc.spec.table import read_table
from tests.spec.support import FULL, PROFILE, marked


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "data.csv", expected=["x"])

    return table


@pytest.mark.parametrize(
    "content",
    [
        PROFILE.replace(",", ";").replace(".", ","),
        PROFILE.replace(",", "\t").encode("utf-16"),
        PROFILE.replace(",", " , ").upper().replace("\n", "\r\n\r\n"),
        "Profiles, by age, sex, and year\n,,\n" + PROFILE + "# the end\n",
        "sep=;\n" + PROFILE.replace(",", ";"),
        "# " + PROFILE,
        'Age,G,\n27,"0,7",\n24,,\n26.0,"1,025",\n25,1,\n',
        "G\n1\n1,025\n0,7",
        "G\n100%\n102.5%\n7e-1",
    ],
)
def test_a_profile_however_it_is_saved(read, tmp_path, content):
    (tmp_path / "profile.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    assert read(FULL).parameters["G"].by_age == (1, 1.025, 0.7)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("G\n1\n1\n", "2 rows of values, but the horizon has 3"),
        (PROFILE + "26,1,1\n", "age 26 has two rows, 3 and 5"),
        (PROFILE.replace("1.025", ""), "row 3 of column `G` is empty"),
    ],
)
def test_a_profile_that_does_not_fit(refusal, tmp_path, content, says):
    (tmp_path / "profile.csv").write_text(content)
    assert says in refusal(FULL).message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n1,025;2\n", [1.025]),
        ("x\ty\n1,025\t0,5\n", [1.025]),
        ("x;y\n1.025;1\n1.234,5;1\n", [1025, 1234.5]),
        ('x,y\n"1,025",1\n"1,234.5",1\n', [1025, 1234.5]),
        ("x\n−.5\n1\xa0234\n", [-0.5, 1234]),
    ],
)
def test_numbers(table, text, expected):
    assert table(text).numbers("X") == expected


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        ('x,y\n"1,025",1\n', 2, "1.025 or 1025"),
        ("x;y\n1.025;0,5\n", 2, "1.025 or 1025"),
        ("x;y\n0.5;1\n1,025;1\n", 3, "1.025 or 1025"),
        ("x;y\n0.5;1\n0,5;1\n", 3, "both `0.5` and `0,5`"),
        ("x,y\n0,5,1\n", 2, "3 cells, but the header has 2"),
        ("x,y\n\nNaN,1\n", 3, "`NaN`"),
        ("x,y\n1e999,1\n", 2, "`1e999`"),
        ('x,y\n1,"a\n2,b\n', 2, "never closed"),
        ("x,x\n1,2\n", 1, "two columns"),
        ("1,2\n", 1, "no header"),
    ],
)
def test_refusals(table, text, line, says):
    with pytest.raises(SpecError) as caught:
        table(text).numbers("x")
    assert caught.value.place.line == line
    assert says in caught.value.message


def test_text_cells_and_their_places(table):
    data = table('title\nAge group,x,X\n\n"26, 30",1,2\n31-35,3\n')
    assert (data.texts("age_group"), data.texts("X")) == (["26, 30", "31-35"], ["2", ""])
    with pytest.raises(SpecError) as caught:
        raise SpecError(data.place(0, "X"), "wrong")
    assert (caught.value.place.line, marked(caught.value)) == (4, "2")
