"""Long formulas work, and designs too large to be meant are refused before they are built."""

import numpy as np
import pandas as pd
import patsy
import pytest
from cohorts import SURV, fit, mixed, refused
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import curemix as cm
from curemix._data.formulas.parsing import parse_terms


def wide(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns))
    return mixed(rows).join(pd.DataFrame(values).add_prefix("x"))


def joined(operator, count, form="x{}"):
    return operator.join(map(form.format, range(count)))


@pytest.mark.parametrize(
    "terms",
    [
        joined(" * ", 20),
        joined(" * ", 11),
        f"({joined(' + ', 20)}) ** 20",
        f"({joined(' + ', 20)}) ** 4",
        joined(":", 20, "(x{} + z1 + z2)"),
    ],
    ids=["product", "2,047 terms", "power", "fourth power", "sums"],
)
def test_too_many_terms(data, terms):
    with refused("too_many_terms", 2000):
        cm.cureph(f"{SURV} ~ {terms}", data, cure_time=20)
    with refused("too_many_terms", 2000):
        cm.cureph(f"{SURV} ~ 1", data, latency=terms, cure_time=20)


def test_one_interaction_of_twenty_factors():
    with refused("too_many_columns", 1_048_576):
        cm.cureph(f"{SURV} ~ {joined(':', 20, 'I(x{} > 0)')}", wide(400, 20), cure_time=20)


@given(
    st.recursive(
        st.sampled_from(["a", "b", "c", "np.log(d)", "0", "1"]),
        lambda part: st.one_of(
            st.builds("({} {} {})".format, part, st.sampled_from("+-*/:"), part),
            st.builds("{} + {}".format, part, part),
            st.builds("({}) ** {}".format, part, st.integers(1, 3)),
        ),
        max_leaves=8,
    )
)
def test_terms_are_patsys(code):
    try:
        expected = patsy.ModelDesc.from_formula(code).rhs_termlist
    except patsy.PatsyError:
        with refused("bad_formula", repr(code)):
            parse_terms(code)
    else:
        assert parse_terms(code) == [tuple(f.code for f in term.factors) for term in expected]


def test_five_hundred_terms():
    data, terms = wide(1200, 500), joined(" + ", 500)
    model = cm.cureph(f"{SURV} ~ {terms}", data, latency=f"I({joined(' + ', 30)})", cure_time=20)
    values = data.filter(regex=r"^x\d").to_numpy()
    assert_allclose(
        model.exog[:, 1:], np.column_stack([values, values[:, :30].sum(axis=1)]), atol=1e-10
    )


@pytest.mark.parametrize("term", ["C(family)", "name"])
def test_an_identifier_is_no_factor(data, term):
    data["name"] = data.index.map("woman {}".format)
    with refused("too_many_levels", 400, "groups="):
        cm.cureph(f"{SURV} ~ {term}", data, cure_time=20)


def test_many_levels_with_many_subjects_each(data):
    data = data.assign(centre=data.index % 120, count=5)
    model = cm.cureph(f"{SURV} ~ C(centre)", data, latency="1", cure_time=20, freq_weights="count")
    assert model.exog.shape == (400, 120)


def test_a_design_that_would_exhaust_memory():
    data = mixed(140_000)
    with refused("design_too_large", 1500, 140_000, 1.7):
        cm.cureph(f"{SURV} ~ C(centre)", data.assign(centre=data.index % 1500), cure_time=20)


def test_requests_past_a_limit_are_refused_before_any_work(data):
    res, undated = fit(data, baseline="weibull"), data.assign(after=np.nan)
    design = cm.StudyDesign(0.1, cure_time=20, timing=np.arange(1, 20))
    requests = [
        lambda: fit(data, baseline="spline", spline_df=21),
        lambda: res.predict(times=np.arange(100_001)),
        lambda: res.predict(data.loc[[0] * 3000], times=np.arange(100_000)),
        lambda: res.get_prediction(data[:1]).draws(10**6 + 1),
        lambda: res.get_prediction().draws(10**6),
        lambda: cm.simulation.simulate(10**9),
        lambda: design.simulate(10**9, 1.5),
        lambda: cm.plots.entry(res, bins=10**9),
        lambda: cm.impute_dates(f"{SURV} ~ 1", undated, event_after="after", cure_time=20, m=10**6),
    ]
    for request in requests:
        with refused("too_large"):
            request()
