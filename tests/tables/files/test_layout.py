"""Separators, headers, and rows that are not data."""

import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dag2est.errors import DataError

CLEAN = "id,arm,y\n1,yes,1.5\n2,no,NA\n3,no,-2.25\n"
VALUES = {"id": [1, 2, 3], "arm": ["yes", "no", "no"], "y": [1.5, None, -2.25]}
PROPERTY = settings(derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck))


@pytest.mark.parametrize("wanted", [(), ("ARM", "y", "absent")])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\n\n",
        CLEAN + "\x1a",
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", ",\n"]),
        *(CLEAN.replace(",", separator) for separator in [";", "\t", "|", " ", "    ", ", ", " ; "]),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "  ").replace("\n", " \n  "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",\n", 1),
        "id,arm,y\n1,yes,1.5,\n2,no,NA,\n3,no,-2.25,\n",
        '"id","arm","y"\n"1","yes","1.5"\n"2","no",""\n"3", "no" ,"-2.25"\n',
    ],
)
def test_the_same_table_needs_no_comment(read, columns, text, wanted):
    table = read(text, wanted)
    assert (columns(table), table.notes, table.warnings) == (VALUES, (), ())


@pytest.mark.parametrize("wanted", [(), ("arm", "y")])
@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("Cohort export, spring\n\n" + CLEAN, "line 1"),
        ("Cohort,,\nExported,2024-01-01,\n,,\n" + CLEAN, "lines 1 and 2"),
        ("# a comment\n" * 40 + CLEAN, "35 more"),
        (CLEAN.replace("2,no", "\n2,no"), "line 3"),
        (CLEAN.replace("2,no", ",,\n2,no"), "line 3"),
        (CLEAN.replace("2,no", " , ,\n2,no"), "line 3"),
        (CLEAN + ",,\n,,\n", "lines 5 and 6"),
        (CLEAN + "Total,,-0.75\n", "line 5"),
        (CLEAN + "\nSource: the registry, spring\n* provisional\n", "lines 6 and 7"),
        (CLEAN + "(3 rows)\n", "line 5"),
        (CLEAN.replace("y\n", "y\n,,(kg)\n"), "line 2"),
    ],
)
def test_what_is_clearly_not_data_is_skipped_and_noted(read, columns, text, lines, wanted):
    table = read(text, wanted)
    assert columns(table) == VALUES
    assert lines in " ".join(table.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2,no,NA", "2,no"), "line 3: this row has 2 fields"),
        (CLEAN.replace("1.5", "1,5"), "line 2: this row has 4 fields"),
        (CLEAN.replace("2,no,NA", "2,no,really,"), "line 3: this row has 4 fields"),
        (CLEAN + "4", "line 5: this row has 1 field"),
        ("arm,y\nyes,1\nno,2\nye", "line 4: this row has 1 field"),
        ("id,y\n1,1,5\n2,2,5\n3,3,5\n", "line 2: this row has 3 fields"),
        (CLEAN.replace("yes", '"yes'), "line 2: a quote"),
        (CLEAN.replace("-2.25", '"-2.25'), "line 4: a quote"),
        (CLEAN.replace("yes", '"yes').replace("3,no", '3,no"'), "line 2: a quote"),
        (CLEAN.replace("yes", '"yes').replace("3,no", '3,"no"'), "line 2: a quote"),
        (CLEAN + CLEAN, "line 5: the header is repeated"),
        (CLEAN + "\ufeffY,ID,arm\n1,2,no\n", "line 5: the header is repeated"),
        (CLEAN + "Subtotal,,1\n4,no,1\n", "line 5: this row looks like a total"),
        ("id,y\nP1,1\nP2,2\nTotal,3\n", "line 4: this row looks like a total"),
        ("id,y\n" + "".join(f"P{n},{n}\n" for n in range(11)) + "All,55\n", "line 13: this row looks like a total"),
        (CLEAN.replace("y\n", "y\nnumber,group,kg\n"), "line 2: this row has words"),
        ("1,2,3\n4,5,6\n", "line 1: the table starts with numbers"),
        ("id,arm,y\n", "no rows"),
        ("\n \n", "empty"),
    ],
)
def test_a_doubtful_row_is_refused_by_its_line(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_short_row_is_found_deep_in_a_file(read):
    with pytest.raises(DataError, match="line 3002"):
        read("a,b,c\n" + "1,2,3\n" * 3000 + "1,2\n1,2,3,4\n" + "1,2,3\n")


@pytest.mark.parametrize("blank", ["", "\n"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_row_of_na_is_data(read, columns, place, blank):
    rows, expected = ["1,2\n", "3,4\n"], [1, 3]
    rows.insert(place, "NA,NA\n")
    expected.insert(place, None)
    assert columns(read("a,b\n" + blank + "".join(rows)))["a"] == expected


@pytest.mark.parametrize(
    "text",
    [
        "surgery,y\nTotal,1\nPartial,0\nPartial,1\nTotal,0\n",
        "health,y\nAverage,1\nGood,0\nPoor,1\nGood,0\n",
        "name,y\nAl B,1\nCy D,0\nEd F,1\nGus H,\n",
        "x,y\nrefused,refused\n1,0\n2,1\n3,1\n",
        "x,y\n1,no\n2,yes\n3,no\n*,yes\n",
        "A,B\nA,B\nB,B\nA,A\nB,A\n",
        "risk score\n1\n2\n3\n4\n",
        ",2019,y\n0,,\n1,5,\n2,6,7\n3,6,7\n",
        "height,y\n5'10\",1\n6'1\",2\n5'2\",3\n6',4\n",
    ],
)
def test_data_that_resembles_something_else_is_kept(read, text):
    table = read(text)
    assert (list(table.frame), len(table.frame), table.notes) == (text.split("\n")[0].split(","), 4, ())


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_row_names_from_r(read, columns, separator):
    table = read('"x"_"g"\n"1"_1.5_"a b"\n"2"_NA_"c"\n'.replace("_", separator))
    assert (columns(table), table.warnings) == ({"": [1, 2], "x": [1.5, None], "g": ["a b", "c"]}, ())


def test_unquoted_row_names_are_a_guess(read, columns):
    table = read("x\ty\nr1\t1\t2\nr2\t3\t4\n")
    assert columns(table)["x"] == [1, 3]
    assert "row name" in table.warnings[0]


def test_repeated_names_stay_repeated(read):
    assert list(read("x,x,X\n1,2,3\n4,5,6\n").frame) == ["x", "x", "X"]


def test_the_wanted_names_find_a_header_below_a_full_row(read, columns):
    assert columns(read("Who,Group,Result\n" + CLEAN, ["arm", "y"])) == VALUES


def test_a_stated_separator(read, columns):
    assert columns(read(CLEAN.replace(",", ":"), separator=":")) == VALUES


WORDS = st.text('xz ,;\t|"é', max_size=5).map(lambda middle: f"k{middle}k")


@PROPERTY
@given(
    rows=st.lists(
        st.tuples(st.integers(-99, 99), WORDS, st.floats(allow_nan=False) | st.none()), min_size=1, max_size=6
    ),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    gap=st.booleans(),
)
def test_what_the_csv_module_writes_comes_back(read, columns, rows, separator, quoting, gap):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("n", "word", "x"), *[()] * gap, *rows])
    table = read(text.getvalue(), ["n", "word", "x"], decimal=".")
    assert list(zip(*columns(table).values(), strict=True)) == rows


PIECES = st.sampled_from([*',,,;\t \n\n\n\r"ab12.-é\0\u00a0\ufeff', "NA", "Total", "1,234", "1.5", "TRUE", "9" * 25])


@PROPERTY
@given(content=st.lists(PIECES, max_size=30).map("".join) | st.binary(max_size=40), wanted=st.sampled_from(["", "ab"]))
def test_any_content_gives_a_table_or_a_data_error(read, content, wanted):
    try:
        assert len(read(content, list(wanted)).frame)
    except DataError as error:
        assert "d.csv" in str(error)


FOOTERS = [
    "\nSource: registry,,\n,1 = treated,\n",
    "Source: registry\nProvisional\n",
    "Notes:,,\narm,as randomized,\ny,in kg,\n",
    "\nCohort study\nPrepared by the data centre\n",
    "Total,,-0.75\nN:,3,\n",
    "Source: registry,,\n,1 = treated,\n,,in kg\n",
    "* provisional\n* provisional\n* provisional\n",
]


@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_of_several_lines(read, columns, footer):
    table = read(CLEAN + footer)
    assert columns(table) == VALUES
    assert f"Skipped {len(footer.strip().splitlines())} rows of totals or footnotes" in " ".join(table.notes)


@pytest.mark.parametrize("footer", ["", *FOOTERS])
@pytest.mark.parametrize("row", ["4,no,7", "4,,", ",no,", ",,7", "P4,no,7", "P4,no,", "NA,no,NA"])
def test_a_row_of_data_is_never_taken_for_a_footer(read, columns, row, footer):
    for above, place in [("", 3), ("Note: more to come,,\n", 4)]:
        try:
            rows = list(zip(*columns(read(f"{CLEAN}{above}{row}\n{footer}")).values(), strict=True))
        except DataError as error:
            assert above and "line" in str(error)
        else:
            assert (rows[place][1] == "no") == (",no," in row)
            assert any(rows[place])
