import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

# Idle BLAS threads spin, in every process that the tests start, and take the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode files, each of the hundred processes that the tests start would compile all of our source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "160")


def pytest_collection_finish():
    gc.freeze()  # The imported libraries need not be searched for garbage again and again.
