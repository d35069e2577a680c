from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.decoding.dates import DateOrder
from sketchd.decoding.rows import NO_TIME
from sketchd.decoding.times import read_times
from tests.support.decoding import decoded

MARCH_5 = 1_709_647_380_000  # 2024-03-05T14:03:00Z


@given(st.integers(10**11, 4 * 10**12), st.integers(-12 * 60, 14 * 60))
def test_every_form_of_a_moment_gives_its_millisecond(ms, zone):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=ms)
    local = moment.astimezone(timezone(timedelta(minutes=zone)))
    seconds = Decimal(ms) / 1000
    forms = [ms, ms * 1000 + 999, ms * 10**6, str(ms), seconds, float(seconds), f"{seconds:.3f}", b"%d" % ms]
    forms += [local, local.isoformat(), str(moment.replace(tzinfo=None)), f"{local:%d %b %Y %H:%M:%S.%f %z}"]
    assert read_times(forms, None).tolist() == [ms] * len(forms)


@pytest.mark.parametrize(
    "text",
    [
        *("2024/03/05 14:03", "05.03.2024 14:03:00", "5-Mar-2024 2:03 PM", "March 5th, 2024 at 14:03"),
        *("Tue, 05 Mar 2024 14:03:00 GMT", "05/Mar/2024:07:03:00 -0700", " 2024-03-05 14:03:00 UTC"),
    ],
)
def test_spelling_with_one_reading_needs_no_format(text):
    assert read_times([text], None)[0] == MARCH_5


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("05/03/2024", "may have the day or the month first: give time_format"),
        ("25/03/2024", "may have the day or the month first"),
        ("05.03.24", "no four-digit year"),
        ("2024-02-30", "not in the calendar"),
        ("45356", "spreadsheet"),
        ("soon", "give time_format"),
        *((value, "1970 to 9999") for value in ("1969-12-31", -1, 10**30, True, float("nan"))),
        (None, '"at" is null'),
    ],
)
def test_unusable_time_is_skipped_with_its_cause(value, words):
    found = decoded(
        {"key": "k", "window": "1m"}, [{"k": 1, "at": MARCH_5}, {"k": 2, "at": value}], {"time": "at"}
    )
    assert (found.keys, found.skips) == (["1"], {1: "bad_time"})
    assert words in found.details[1]


def test_format_settles_what_is_ambiguous():
    assert read_times(["05/03/2024 14:03", "2024-03-05"], "%d/%m/%Y %H:%M").tolist() == [MARCH_5, NO_TIME]


@pytest.mark.parametrize(
    ("proof", "text"), [("25/03/2024", "05/03/2024 14:03"), ("3/25/2024", "3/5/2024 14:03")]
)
def test_a_file_proves_its_own_order_of_day_and_month(proof, text):
    order = DateOrder()
    assert read_times([text], None, order)[0] == NO_TIME
    assert read_times([text, proof], None, order)[0] == MARCH_5
    assert read_times([text], None, order)[0] == MARCH_5
    assert read_times([text, "25/03/2024", "3/25/2024"], None, order)[0] == NO_TIME


def test_record_without_a_timestamp_is_skipped_only_by_windows():
    assert decoded({"key": "k", "window": "1m"}, [{"k": 1}] * 2, timestamps=[-1, MARCH_5]).skips == {
        0: "bad_time"
    }
    assert decoded({"key": "k"}, [{"k": 1}]).skips == {}
