import os

import matplotlib
import pytest
from cohorts import fit, mixed
from hypothesis import settings

# Parallel workers inherit this. The matrices are small, so more threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return mixed()


@pytest.fixture
def res(data):
    return fit(data, "z1 + z2 + site", latency="z1 + z2")
