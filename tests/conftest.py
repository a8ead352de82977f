import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    root = os.environ.get("NPRLIT_DATA")
    for marker in item.iter_markers("needs"):
        for name in marker.args:
            if not (root and (Path(root) / name).is_file()):
                pytest.skip(f"needs {name} under NPRLIT_DATA")


@pytest.fixture
def data_dir():
    """The folder of publishers' files, for tests marked `needs`."""
    return Path(os.environ["NPRLIT_DATA"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
