import warnings

import pytest


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        # Each module has an AccuracyWarning of its own, so the filter names their common base.
        warnings.simplefilter("error", UserWarning)
        yield
