import csv
import io
import shutil
import subprocess

import numpy as np
import pytest
from cohorts import SURV, fit, mixed, quietly, uncensored_after
from numpy.testing import assert_allclose

import curemix as cm

LABELS = ["<b>", "a_b%", "=1+1"]


@pytest.fixture(scope="module")
def reports():
    data = mixed().assign(g=np.resize(["[0]", *LABELS, "$\\&#{^~"], 400))
    data = data.assign(**{name: data[f"o{i}"] for i, name in enumerate(["=cmd", "-<i>_"], 1)})
    formula = f"{SURV} ~ C(g, Treatment('[0]')) + Q('=cmd') + Q('-<i>_')"
    res = cm.cureph(formula, data, cure_time=20).fit()
    arrays = cm.CurePH(data[["exit", "event"]], data[["=cmd", "-<i>_"]], None, cure_time=20).fit()
    others = [
        res.standardize("g"),
        cm.risk_curves(f"{SURV} ~ g", data, cure_time=20),
        cm.compare_naive(res),
        cm.backward_select(res.model),
        res.test_proportional_hazards(),
        arrays,
    ]
    return [res.summary(title="<b> a_b%"), *(other.summary() for other in others)]


def test_labels_stay_text_in_html(reports):
    for report in reports:
        for html in (report.as_html(), report._repr_html_(), report.tables[-1].as_html()):
            assert "<b>" not in html
            assert "<i>" not in html
    assert "[T.&lt;b&gt;]" in reports[0].as_html()


def test_labels_stay_text_in_csv(reports):
    cells = {cell for r in reports for line in csv.reader(io.StringIO(r.as_csv())) for cell in line}
    assert {"'=1+1", "'=cmd", "'-<i>_", "a_b%", "C(g, Treatment('[0]'))[T.=1+1]"} <= cells
    for cell in (cell for cell in cells if cell.startswith(("=", "+", "-", "@"))):
        assert float(cell.split(" (")[0]) <= 0


def log_of_compiling(body, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "report.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    return run.stdout


def test_latex_compiles_without_any_package(reports, tmp_path):
    body = "\n\n".join(report.as_latex() for report in reports)
    assert r"a\_b\%" in body
    assert "Incidence: odds" in body
    assert "Output written" in log_of_compiling(body, tmp_path)


def test_a_long_table_goes_on_over_the_page_and_loses_no_row(res, tmp_path):
    risks = res.standardize("z2", times=np.linspace(6, 20, 50)).summary()
    table = cm.results_table({f"Analysis {i}": res for i in range(12)}, "site")
    wordy = fit(mixed(), labels={"z2": "a label of many words " * 4})
    wrapped = cm.results_table({f"Analysis {i}": wordy for i in range(8)}, "z2")
    body = "\n\n".join(each.as_latex() for each in (risks, table, wrapped))
    assert "Overfull" not in log_of_compiling(body, tmp_path)
    header, *rows = (" & ".join(line[1:4]) for line in risks.tables[0].lines)
    latex = risks.tables[0].as_latex_tabular()
    assert latex.count(header) == latex.count(r"\begin{tabular}") == 3
    assert [latex.count(f"& {row} &") for row in rows] == [1] * 100


def test_the_frame_holds_the_summarys_numbers(res):
    frame = res.summary_frame(alpha=0.1)
    assert_allclose(frame[["coef", "se", "pvalue"]].T, [res.params, res.bse, res.pvalues])
    assert_allclose(frame[["ratio_lower", "ratio_upper"]], np.exp(res.conf_int(0.1)))
    assert frame.loc["incidence.site[T.west]", ["part", "term"]].tolist() == ["incidence", "site"]
    assert f"{frame['ratio_upper'].iloc[-1]:.3f}" in str(res.summary(alpha=0.1))


def test_the_summary_says_what_was_done_to_the_data(data):
    data = uncensored_after(data, 15, 18).reset_index(drop=True)
    data.loc[0, "z1"] = np.nan
    res = quietly(
        fit, data, cure_time=18, start_time=1, tail_start=15, weights="w", groups="family"
    )
    text = " ".join(str(res.summary()).split())
    late = ((data["event"] == 1) & (data["exit"] >= 18)).sum()
    for phrase in (
        "Dropped: 1 with missing values",
        f"Counted as cured: {late} events",
        "event-free at time 1",
        "after time 15",
        "cluster-robust",
        "weights='w', groups='family'",
    ):
        assert phrase in text
    assert max(map(len, str(res.summary()).splitlines())) == 78


def test_tiny_coefficients_do_not_print_as_zero(data):
    assert "e-07" in str(fit(data.assign(z1=data["z1"] * 1e6)).summary())
