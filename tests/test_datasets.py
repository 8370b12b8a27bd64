"""The bundled data and the example that uses them."""

import subprocess
import sys

from make_pregnancy import HEADER, make_cohort
from numpy.testing import assert_allclose

import curemix as cm


def test_the_bundled_cohort_is_its_generators_output():
    data, made = cm.datasets.load_pregnancy(), make_cohort()
    assert "Simulated" in HEADER
    assert (len(data), data["event"].sum()) == (929, 66)
    assert data["exposure"].value_counts().tolist() == [482, 265, 182]
    assert_allclose(data[["entry", "exit"]] * 7, made[["entry_day", "exit_day"]])
    assert_allclose(data["bmi"], made["bmi"])


def test_the_module_runs_without_warnings_or_matplotlib():
    code = "import sys, runpy; sys.modules['matplotlib'] = None; "
    code += "runpy.run_module('curemix', run_name='__main__')"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "simulated" in run.stdout
    assert "exposure[T.exposed]" in run.stdout
