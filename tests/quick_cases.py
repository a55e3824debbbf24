"""Which cases of a costly test run in `make test`."""

import pytest


def quick_first(cases, quick=1):
    """The cases, of which all but the first few are left to `make test-slow`."""
    return [
        pytest.param(case, marks=() if place < quick else pytest.mark.slow)
        for place, case in enumerate(cases)
    ]
