"""Numbers, missing values and encodings."""

import numpy as np
import pytest

from dag2est.errors import DataError
from dag2est.tables.files import MISSING_TEXT, fold_header


@pytest.fixture(params=["", "\n"], ids=["clean", "untidy"])
def column(request, read, columns):
    """Read cells as one column. A blank line takes the file off the fast path, which must change nothing."""

    def read_cells(cells, separator=";", **options):
        rows = "".join(f"{cell}{separator}k\n" for cell in cells)
        return columns(read(f"x{separator}g\n{request.param}{rows}", **options))["x"]

    return read_cells


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "NA", ".", " N/A ", ".a", "", "#N/A", "2.5"], [1, *[None] * 6, 2.5]),
        (["None", "Mild", "NA"], ["None", "Mild", None]),
        (["1,5", "1.234,5", "1.234"], [1.5, 1234.5, 1234]),
        (["1.5", "1,234.5", "1,234"], [1.5, 1234.5, 1234]),
        (["1 234,5", "1\u00a0234", "1'234"], [1234.5, 1234, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["−1.5", "１２", "1E3", "-Inf"], [-1.5, 12, 1000, -np.inf]),
        (["1.234,5", "2,5", "<5", "refused", "3"], ["1234.5", "2.5", "<5", "refused", "3"]),
        (["2,5", *["refused"] * 9], ["2.5", *["refused"] * 9]),
        (["250.10", "250.1", "V10"], ["250.10", "250.1", "V10"]),
        (["TRUE", "FALSE", "NA"], ["TRUE", "FALSE", None]),
        (["1_0", "0x1", "1,23,4"], ["1_0", "0x1", "1,23,4"]),
        ([str(2**53), str(2**53 + 1), "NA"], [2**53, 2**53 + 1, None]),
        ([str(10**22), str(10**22 + 1)], [str(10**22), str(10**22 + 1)]),
        ([" Ko\u0308ln ", "Köln"], ["Köln", "Köln"]),
    ],
)
def test_cells(column, cells, expected):
    assert column(cells) == expected


@pytest.mark.parametrize("mark", ".,")
def test_floats_are_exact(column, mark):
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=2000) * 10.0 ** rng.integers(-30, 30, 2000)).tolist()
    assert column([repr(number).replace(".", mark) for number in numbers]) == numbers


def test_a_word_far_down_a_column_of_numbers(column):
    assert column(["1,5"] * 1000 + ["<5"]) == ["1.5"] * 1000 + ["<5"]


@pytest.mark.parametrize(("cell", "as_point", "as_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
@pytest.mark.parametrize("before", [1, 1000])
def test_two_readings_need_the_option(column, cell, as_point, as_comma, before):
    cells = ["7"] * before + [cell]
    with pytest.raises(DataError, match=rf"line \d+: {cell} in 'x' could be .*--decimal"):
        column(cells)
    assert (column(cells, decimal=".")[-1], column(cells, decimal=",")[-1]) == (as_point, as_comma)


def test_the_rest_of_the_file_settles_a_column(read, columns):
    table = read("x;y\n1.234;0,5\n2.000;1,5\n")
    assert columns(table)["x"] == [1234, 2000]
    assert "1.234 was read as 1234" in table.notes[0]
    assert columns(read("x,y\n1.234,1\n2.000,1\n"))["x"] == [1.234, 2]


@pytest.mark.parametrize("text", ["x;y\n1.5;1\n2,5;1\n", 'x,y\n1.234,"1,2"\n2.345,"2,3"\n'])
def test_marks_that_disagree_are_refused(read, text):
    with pytest.raises(DataError, match="--decimal"):
        read(text, ["x"])


def test_doubt_about_an_unused_column_is_no_error(read, columns):
    assert columns(read("x;y\n1,234;1\n2,345;0\n", ["y"])) == {"x": ["1,234", "2,345"], "y": [1, 0]}


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(read, columns, encoding, mark):
    table = read(f"{mark}größe,地区\r\n1,東京\r\n2,Köln\r\n".encode(encoding))
    assert (columns(table), table.notes) == ({"größe": [1, 2], "地区": ["東京", "Köln"]}, ())


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "größe"), ("mac_roman", "größe"), ("cp1250", "płeć"), ("cp1251", "возраст"), ("cp932", "年齢")],
)
def test_a_wanted_name_tells_the_code_page(read, encoding, name):
    content = f"{name},y\n1,2\n3,4\n".encode(encoding)
    table = read(content, [name])
    assert table.frame.columns[0] == name
    assert encoding in table.notes[0]
    assert read(content, encoding=encoding).notes == ()


def test_another_script_is_recognised(read, columns):
    words = ["мужчина курит", "женщина никогда не курила", "бросил курить после болезни"] * 5
    content = ("статус,y\n" + "".join(f"{word},1\n" for word in words)).encode("cp1251")
    assert columns(read(content))["статус"] == words


@pytest.mark.parametrize("encoding", [None, "utf-8"])
def test_a_stray_byte_is_located(read, encoding):
    with pytest.raises(DataError, match=r"line 3.*--encoding"):
        read("a,b\nKöln,1\n".encode() + "Köln,2\n".encode("cp1252"), encoding=encoding)


def test_headers_fold():
    assert fold_header("\u00a0GRO\u0308SSE ") == fold_header("größe")
    assert len({fold_header(name) for name in ["a b", "ab", "a_b", "á b"]}) == 4


def test_real_categories_are_not_missing():
    assert not MISSING_TEXT & {"None", "none", "No", "Na", "unknown", "0", "-"}
