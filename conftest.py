"""Settings shared by the tests and the docstring examples."""

import os

# The matrices are small, and the thread pools of three BLAS libraries would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import control
import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")

# They import numba, which is optional, and hold no examples.
collect_ignore_glob = ["control_singular/_recursion/compiled*.py", "*/_recursion/lanes.py"]


@pytest.fixture(autouse=True)
def _fresh_session():
    control.reset_defaults()  # importing control.matlab changes them
    yield
    plt.close("all")
