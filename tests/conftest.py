import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pardyn
from tests import reference

os.environ.setdefault("OMP_NUM_THREADS", "1")  # tests that want threads ask for them
os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # and share the cores with other tests

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def formula_array():
    return reference.formula_field()


@pytest.fixture(scope="session")
def formula_lattice():
    return pardyn.Lattice((6, 4, 4, 8))


@pytest.fixture
def formula_links(formula_lattice, formula_array):
    return pardyn.GaugeField.from_array(formula_lattice, formula_array)


@pytest.fixture
def gauge_files():
    if "PARDYN_REFERENCE_DIR" not in os.environ:
        pytest.skip("PARDYN_REFERENCE_DIR, the folder with other codes' gauge files, is not set")
    return Path(os.environ["PARDYN_REFERENCE_DIR"]) / "gauge-files"
