from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """A warning that a test did not ask for is a failure: sound data must raise none."""
    strict = pytest.mark.filterwarnings("error::dag2est.StudyWarning", "error::RuntimeWarning")
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(strict, append=False)  # first, so that a test's own marks win
