"""Each period of a term has a readable row in the summary and in the forest plot."""

import pytest
from cohorts import SURV, pregnancies, prints

import curemix as cm

PERIODS = ["up to 63", "63 to 91", "after 91"]


@pytest.mark.parametrize(
    ("term", "labels", "name", "test"),
    [
        ("drug", None, "drug", "drug by period"),
        ("drug", {"drug": "Aspirin"}, "Aspirin", "Aspirin by period"),
        ("C(drug)", {"drug": "Aspirin", "drug=1": "yes"}, "Aspirin: yes", "Aspirin by period"),
    ],
)
def test_a_row_for_each_period(term, labels, name, test):
    options = {"cure_time": 140, "periods": {"drug": [63, 91]}, "labels": labels}
    res = cm.cureph(f"{SURV} ~ {term} + z", pregnancies(700, seed=1), **options).fit()
    rows = [f"{name}, {period}" for period in PERIODS]
    assert all(prints(res.summary(), words) for words in [*rows, test])
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = cm.plots.forest(res, ax=figure.subplots())
    shown = [label.get_text().strip() for label in ax.get_yticklabels()]
    assert [words for words in shown if words in rows] == rows
