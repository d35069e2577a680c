"""Any text is a time in range or no time, whatever its neighbours; and ISO 8601 means what it says."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from sketchd.decoding.rows import NO_TIME
from sketchd.decoding.times import read_times, why_no_time

SEEDS = [
    *(b"2024-02-29T10:00:00.123+01:00", b"1700000000", b"1700000000.5", b"20240131", b"31.01.2024 9:05"),
    *(
        b"10/Oct/2000:13:55:36 -0700",
        b"Tue, 5 Mar 2024 1:02:03 PM GMT",
        b"March 5th, 2024",
        b"1/2/2024",
        b"1e12",
    ),
]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def check(data):
    text = data.decode(errors="surrogateescape")
    values = [text, data]
    for kind in (int, float, Decimal):
        try:
            values.append(kind(text))
        except (ValueError, ArithmeticError):
            continue
    values = [value for value in values if not (isinstance(value, Decimal) and value.is_snan())]
    for time_format in (None, "%d/%m/%Y %H:%M%z"):
        together = read_times(["2024-01-01", *values, None, 5], time_format)[1:-2].tolist()
        assert together == [read_times([value], time_format)[0] for value in values]
        for value, time in zip(values, together, strict=True):
            assert why_no_time(value, time_format) if time == NO_TIME else 0 <= time < 253_402_300_800_000
    if re.match(r"\d{4}-\d\d-\d\d", text):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return
        exact = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)
        assert read_times([text], None)[0] in (exact, NO_TIME if not 1970 < moment.year < 9999 else exact)
