"""Long work shows one progress bar, which can be switched off. Quick work shows none."""

import re
from functools import cache

import pytest
from cohorts import SURV, mixed

import curemix as cm
from curemix._parallel import in_steps, showing_progress


@cache
def weibull():
    return cm.cureph(f"{SURV} ~ z2", mixed(150), cure_time=20, baseline="weibull").fit(
        progress=False
    )


def impute(**options):
    data = mixed(150)
    data = data.assign(after=data["entry"].where((data["event"] == 1) & (data.index < 30)))
    options |= {"event_after": "after", "cure_time": 20, "m": 1}
    return cm.impute_dates("Surv(entry, exit, event) ~ 1", data, **options)


WORK = {
    "fit": lambda **o: weibull().model.fit(**o),
    "profile": lambda **o: weibull().profile(**o),
    "lr_test_terms": lambda **o: weibull().lr_test_terms(**o),
    "backward_select": lambda **o: cm.backward_select(weibull().model, **o),
    "competing_risks": lambda **o: cm.competing_risks(
        weibull(), "(event == 0) & (exit < 20)", incidence="1", **o
    ),
    "impute_dates": impute,
    "predict": lambda **o: weibull().predict(times=[8, 12], **o),
    "get_prediction": lambda **o: weibull().get_prediction(times=[8, 12], **o),
    "standardize": lambda **o: weibull().standardize("z2", **o),
    "draws": lambda **o: weibull().get_prediction(progress=False).draws(3, 0, **o),
    "standardised draws": lambda **o: weibull().standardize("z2", progress=False).draws(3, 0, **o),
    "results_table": lambda **o: cm.results_table({"A": weibull(), "B": weibull()}, "z2", **o),
    "bootstrap": lambda **o: weibull().bootstrap(2, rng=0, **o),
    "compare_baselines": lambda **o: cm.compare_baselines(weibull().model, ["exponential"], **o),
    "study": lambda **o: cm.simulation.study(200, 2, rng=0, **o),
}


@pytest.fixture
def all_work_is_long(monkeypatch):
    monkeypatch.setattr("curemix._parallel.QUIET_SECONDS", 0)


@pytest.mark.usefixtures("all_work_is_long")
@pytest.mark.parametrize("name", WORK)
def test_long_work_shows_one_bar_unless_that_is_switched_off(name, capsys):
    WORK[name](progress=False)
    assert capsys.readouterr() == ("", "")
    WORK[name]()
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "100%" in shown.split("\r")[-1]


def test_quick_work_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr("curemix._parallel.QUIET_SECONDS", float("inf"))
    WORK["standardize"]()
    assert capsys.readouterr() == ("", "")


@pytest.mark.usefixtures("all_work_is_long")
@pytest.mark.parametrize("progress", [True, False])
def test_the_outermost_work_decides(progress, capsys):
    with showing_progress("Outer", progress):
        for _ in in_steps(range(2)):
            WORK["standardize"]()
    assert set(re.findall(r"(\w+): ", capsys.readouterr().err)) == (
        {"Outer"} if progress else set()
    )


@pytest.mark.usefixtures("all_work_is_long")
def test_a_bar_stops_where_the_work_failed_and_the_next_has_its_own(capsys):
    with pytest.raises(ZeroDivisionError), showing_progress("First", True):
        [1 / (i + j - 2) for i in in_steps(range(2)) for j in in_steps(range(2))]
    with showing_progress("Second", True):
        list(in_steps(range(2)))
    first, second = (line.split("\r")[-1] for line in capsys.readouterr().err.split("\n")[:-1])
    assert first.startswith("First:  75%")
    assert second.startswith("Second: 100%")
