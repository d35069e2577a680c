"""Waiting on a condition, with a deadline."""

import time


def wait_for(condition, timeout=60.0, *, what=None, interval=0.1):
    """Call `condition` until it gives a true value, and return that value.

    An AssertionError means "not yet", so a condition may be a block of assertions that ends in
    `return True`. At the deadline the last one is raised, which shows what was still wrong.
    """
    deadline = time.monotonic() + timeout
    while True:
        last_try = time.monotonic() >= deadline
        try:
            value = condition()
        except AssertionError as error:
            if last_try:
                error.add_note(f"Still so after {timeout:g} s.")
                raise
        else:
            if value:
                return value
            if last_try:
                code = getattr(condition, "__code__", None)
                place = f"{code.co_filename}:{code.co_firstlineno}" if code else repr(condition)
                raise AssertionError(f"waited {timeout:g} s for {what or place}; it last gave {value!r}")
        time.sleep(interval)
