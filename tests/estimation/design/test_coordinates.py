"""Columns that a model drops."""

import pytest

from tests.support.studies import CONFOUNDED, confounded_table, quiet_fit


@pytest.mark.parametrize(("term", "is_warned"), [("I(L > 99)", True), ("A:I(L > 99)", False), ("I(2 * L)", False)])
def test_a_comparison_that_never_holds(term, is_warned):
    result = quiet_fit(CONFOUNDED, confounded_table(), models={"outcome": f"A + L + {term}"})
    assert any("is zero in every row" in warning for warning in result.warnings) == is_warned


def test_a_comparison_with_a_colon_in_its_text():
    table = confounded_table().assign(hour=lambda frame: (frame["L"] > 0).map({True: "9:00", False: "10:00"}))
    table = table.assign(hour=table["hour"].mask(table.index < 30, "11:00"))
    term = "I((hour == '9:00') * (hour == '10:00'))"
    result = quiet_fit(CONFOUNDED, table, columns={"L": ["hour"]}, models={"outcome": f"A + hour + {term}"})
    assert any("is zero in every row" in warning for warning in result.warnings)
