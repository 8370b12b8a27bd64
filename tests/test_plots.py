import numpy as np
import pytest
from cohorts import SURV, fit
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curemix as cm


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture
def curves(data):
    data["label"] = np.where(data["z2"], "_hidden", r"$\oops{$")
    return cm.risk_curves(f"{SURV} ~ label", data, cure_time=20)


def test_risk_draws_the_curves_and_the_numbers_at_risk(curves):
    ax = pyplot.subplots()[1]
    assert cm.plots.risk(curves, ax=ax) is ax
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], curves.at(20)["risk"])
    assert len({line.get_linestyle() for line in ax.lines}) == 2
    assert {str(n) for n in curves.at(20)["at_risk"]} <= {text.get_text() for text in ax.texts}
    assert ax.get_legend().get_texts()[1].get_text() == "_hidden"


def test_curves_among_those_not_cured_are_called_descriptive(curves):
    ax = cm.plots.risk(curves, not_cured=True)
    assert "descriptive" in ax.get_title("left")
    assert min(line.get_ydata()[-1] for line in ax.lines) > curves.at(20)["risk"].max()


def test_entry_counts_everyone(curves, res):
    for ax in (cm.plots.entry(curves), cm.plots.entry(res), cm.plots.entry(res, by="site", bins=4)):
        assert (
            sum(patch.get_data().values.sum() for patch in ax.patches if not patch.get_fill())
            == 400
        )


def test_fit_draws_check_fit(res):
    ends = [line.get_ydata()[-1] for line in cm.plots.fit(res, by="z2").lines]
    assert_allclose(ends, res.check_fit("z2", times=20)[["observed", "fitted"]].to_numpy().ravel())


def test_forest_draws_both_parts(data, res):
    points = [
        line.get_xdata()[0] for line in cm.plots.forest(res).lines if line.get_marker() in "os"
    ]
    assert_allclose(points, np.exp(res.params[1:]))
    with pytest.raises(ValueError, match="no terms"):
        cm.plots.forest(fit(data, "1"))
