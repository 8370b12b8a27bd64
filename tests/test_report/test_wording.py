import csv
import io
import shutil
import subprocess

import pytest
from cohorts import SURV, fit, mixed, quietly, refused, warned
from numpy.testing import assert_allclose

import curemix as cm
from curemix._models.results import fit_of
from curemix._report.wording import Wording

LABELS = {"site": "Centre", "z1": "Dose", "site=west": "West End"}
GREEK = "".join(chr(code) for code in range(0x391, 0x3CA) if code != 0x3A2)
AWKWARD = {
    "site": "=<b> & 5%_β",
    "z1": f"{GREEK} \u2212\u00d7 éñçőłą µg/m² ≥ 中 1½ {'long_name' * 12}",
}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("C(site, Treatment('south'))", ["Centre: north", "Centre: West End"]),
        ("C(site, Sum)", ["Centre: north (against the mean)", "Centre: south (against the mean)"]),
        ("np.log(z1) + center(o1)", ["log(Dose)", "o1 (centred)"]),
        ("I(z1 > 4)", ["Dose > 4: True"]),
        ("cr(z1, df=2, constraints='center')", ["Dose (spline) 1", "Dose (spline) 2"]),
        (
            "Q('z1'):site",
            [f"Dose \u00d7 Centre: {level}" for level in ("north", "south", "West End")],
        ),
    ],
)
def test_coefficients_in_words(data, term, expected):
    terms = fit_of(fit(data, term, latency="1")).study.terms
    assert Wording(LABELS).coefficients(terms) == ["Intercept", *expected]


def test_labels_reach_every_summary(data):
    res = fit(data, "site + z1", labels=LABELS)
    curves = cm.risk_curves(f"{SURV} ~ site", data, cure_time=20, labels=LABELS)
    for each in (
        res,
        res.standardize("site"),
        res.test_proportional_hazards(),
        cm.pool([res, res]),
        cm.compare_naive(res),
        cm.backward_select(res.model),
        curves,
    ):
        assert "Centre" in str(each.summary())
        assert "site" not in str(each.summary())
    assert "incidence.site[T.west]" in res.params


def test_a_term_has_its_own_label_and_a_typo_warns(data):
    assert "Both" in str(
        fit(data, "z1 * z2", labels={"z2 : z1": "Both", "np.log(w)": "W"}).summary()
    )
    typo = {"sitte": "Centre"}
    _, of_fit = warned(lambda: fit(data, labels=typo).summary())
    _, of_curves = warned(cm.risk_curves, f"{SURV} ~ site", data, cure_time=20, labels=typo)
    for words in (of_fit, of_curves):
        assert list(words) == ["unused_label"]
        assert "'sitte'" in words["unused_label"]
        assert "'site'" in words["unused_label"]


def test_statsmodels_summaries(res):
    names = [f"name {i}" for i in range(len(res.params))]
    text = str(res.summary(xname=names, yname="Loss"))
    assert all(name in text for name in [*names, "model: Loss"])
    with refused("bad_argument", "xname", "7"):
        res.summary(xname=["one"])
    assert_allclose(res.summary2().tables[1][["Coef.", "Std.Err."]].T, [res.params, res.bse])
    assert str(res.summary2()) == str(res.summary())


def test_the_curves_summary_avoids_a_time_with_few_at_risk():
    data = mixed(1000)
    curves = quietly(cm.risk_curves, f"{SURV} ~ site", data[data["event"] == 1])
    assert curves.at()["at_risk"].min() < 3
    well_observed = (t for t in curves.table["time"] if curves.at(t)["at_risk"].min() >= 10)
    assert curves.summary().tables[1].lines[1][1] == f"{max(well_observed):g}"
    assert curves.summary([5], reference="west").tables[2].title.endswith("west")


@pytest.fixture
def awkward(data):
    res = fit(data, "site + z1", labels=AWKWARD, weights="w")
    table = cm.results_table({"=A & <b>": res, AWKWARD["z1"]: res}, "site")
    return [table, cm.describe(res, "site"), res.summary(), res.standardize("site").summary()]


def test_awkward_labels_stay_text(awkward):
    for table in awkward:
        assert "=&lt;b&gt; &amp; 5%_β" in table.as_html()
        assert "<b>" not in table.as_html()
        cells = [cell for line in csv.reader(io.StringIO(table.as_csv())) for cell in line]
        assert any(cell.startswith("'=<b> & 5%_β") for cell in cells)
        assert not any(cell.lstrip().startswith("=") for cell in cells)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_awkward_latex_compiles_within_the_margins(awkward, tmp_path):
    body = "\n\n".join(table.as_latex() for table in awkward)
    assert body.isascii()
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "report.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert r"Overfull \hbox" not in run.stdout, run.stdout


def test_a_fraction_is_not_run_into_the_number_before_it(data):
    latex = fit(data, "z1", labels={"z1": "1½ packs"}).summary().as_latex()
    assert r"1$\frac{1}{2}$ packs" in latex
