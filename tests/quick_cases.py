"""Which cases of a costly test run in `make test`."""

import pytest


def quick_first(cases, quick=1):
    """The cases, of which all but the first few are left to `make test-slow`.

    A case that is a tuple holds one value for each of the test's arguments.
    """
    cases = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [
        pytest.param(*case, marks=() if place < quick else pytest.mark.slow)
        for place, case in enumerate(cases)
    ]
