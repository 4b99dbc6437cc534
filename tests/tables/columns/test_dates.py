import datetime

import numpy as np
import pandas as pd
import pytest

import dag2est
from dag2est.study.table_shape import DateFormat
from dag2est.tables.columns.dates import as_days, day_of, evidence_of, settle_format

DAYS = pd.date_range("1951-01-01", "2040-12-31", freq="97D")
SINCE_1970 = (DAYS - pd.Timestamp("1970-01-01")).days.tolist()


def read(texts, stated=None):
    column = pd.Series(texts)
    form = settle_format({"date": evidence_of("date", column)}, stated or DateFormat())
    return as_days("date", column, form).tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y", "%d%b%Y", "%d-%b-%Y", "%d %B %Y"),
        *("%b %d, %Y", "%Y-%m-%dT00:00:00Z", "%d/%m/%Y 12:00 AM", "%d%b%Y:00:00:00", "%Y年%m月%d日"),
    ],
)
def test_spellings(form):
    assert read(DAYS.strftime(form)) == SINCE_1970


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%y-%m-%d"])
def test_years_of_two_digits_need_their_century(form):
    with pytest.raises(dag2est.DataError, match="earliest"):
        read(DAYS.strftime(form))
    assert read(DAYS.strftime(form), DateFormat(None, 1950)) == SINCE_1970


@pytest.mark.parametrize(
    "texts, stated, message",
    [
        (["01/02/2020", "03/04/2020"], None, "`dates: dmy` if it is 1 February or `dates: mdy` if it is 2 January"),
        (["13/02/2020", "02/13/2020"], None, "cannot all be in the order"),
        (["13/02/2020"], DateFormat("mdy"), "Correct `dates`"),
        (["2020-02-28", "2020-02-30"], None, "also '2020-02-30'"),
    ],
)
def test_what_is_asked(texts, stated, message):
    with pytest.raises(dag2est.DataError, match=message):
        read(texts, stated)


@pytest.mark.parametrize("text", ["12", "1.5", "1e5", "a-b-c", "1-2-3", "10 mg 20", "2020-13-01"])
def test_what_is_no_date(text):
    assert day_of(text, DateFormat("dmy", 1950)) is None


def test_real_dates_are_on_their_local_calendar():
    summer = pd.Series(pd.to_datetime(["2020-03-01", "2020-04-01"]).tz_localize("Europe/Berlin"))
    plain = pd.Series([datetime.date(2020, 3, 1), datetime.date(2020, 4, 1)])
    for column in (summer, summer.astype(object), plain):
        assert as_days("date", column, DateFormat()).tolist() == [18322, 18353]


def test_a_date_as_a_missing_code():
    for column in (pd.Series(["9999-12-31", "1970-01-02"]), pd.Series([datetime.date.max, datetime.date(1970, 1, 2)])):
        np.testing.assert_equal(as_days("date", column, DateFormat("ymd"), ["9999-12-31"]), [np.nan, 1])
