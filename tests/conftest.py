import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SRNF_DATA"):
        (pytest.fail if os.environ.get("SRNF_NO_SKIPS") else pytest.skip)("set SRNF_DATA to the folder of test meshes")
    return Path(os.environ["SRNF_DATA"])


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
