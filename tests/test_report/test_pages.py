"""Every kind of table fits a page, and keeps its numbers on the way to Word."""

import csv
import importlib.util
import io
import re
import shutil
import subprocess
import zipfile
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from cohorts import SURV, fit, mixed, quietly
from saved_tables import tables

import curemix as cm
from curemix._report.tables import FrameReport, Report, Reportable, TextTable
from curemix._workflows.results_cells import COLUMNS

WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
NUMBER = re.compile(r"[-<]?\d+(?:[.,]\d+)*(?:e[-+]\d+)?%?|-?\binf\b")
LONG = "Exposure to any selective serotonin reuptake inhibitor in the first trimester of pregnancy"
LABELS = {"site": LONG, "site=west": "2 or more prescriptions, " * 4, "z1": "long_name" * 14}
LABELS |= {"z2": "5 mg <b> & $1 to $2 {x} \\ ~ ^ # _ |", "event": "spontaneous abortion"}


def wide_tables():
    """Long titles and labels, many levels, and every measure."""
    data = mixed(300, rounding=1).assign(clinic=np.resize(range(1, 10), 300))
    res = fit(data, "site + z1 + z2", labels=LABELS, weights="w")
    fits = {"1 week's lag": res, f"Adjusted for {LONG}, and for much else besides": res}
    with_strata = fit(data, "z1", latency="1", strata="site", labels=LABELS)
    return {
        "all measures": cm.results_table(fits, "site", measures=list(COLUMNS), time=15, digits=8),
        "default measures": cm.results_table(fits, "site"),
        "many groups": cm.describe(res, "clinic", median=["z1"]),
        "long groups": cm.describe(res, "site"),
        "long flow": cm.flow(res, "site"),
        "long summary": res.summary(title=LONG * 2),
        "long strata": with_strata.summary(),
        "long subgroups": res.standardize("site", by="z2"),
        "long curves": cm.risk_curves(f"{SURV} ~ site", data, cure_time=20, labels=LABELS),
        "long comparison": cm.compare_naive(res),
    }


def other_tables():
    data = mixed(200, rounding=1).eval("other = (exit < 20) & (event == 0)")
    res = fit(data)
    return {
        "competing": cm.competing_risks(res, "other", incidence="1"),
        "pooled": cm.pool([res, fit(data.eval("z1 = z1 + o1"))]),
        "profiled": res.profile().summary(),
        "smooth": fit(data, baseline="weibull").summary(),
        "power": cm.StudyDesign.from_results(res).summary(500, 1.5),
        "validation": res.validate(mixed(400, 4, rounding=1), [12, 19], given=6),
        "check_fit": res.check_fit("z2"),
        "coefficients": res.summary_frame(),
        "wald tests": res.wald_test_terms().table,
        "lr tests": res.lr_test_terms().table,
        "predicted": res.get_prediction(data.head(3), times=12).summary_frame(),
    }


@pytest.fixture(scope="module")
def wide():
    return quietly(wide_tables)


@pytest.fixture(scope="module")
def every(wide):
    """Whatever a notebook shows as a table."""
    found = quietly(tables, mixed(100, rounding=1), np.inf) | quietly(other_tables) | wide
    return {name: table for name, table in found.items() if hasattr(table, "_repr_html_")}


def numbers_in(text):
    return Counter(NUMBER.findall(text))


def numbers_of(table):
    """Those of the cells, and those of the titles and notes too."""
    if isinstance(table, pd.DataFrame):
        return numbers_in(" ".join(map("{:.3f}".format, cells_of(table))))
    if isinstance(table, FrameReport):
        return numbers_in(str(table))
    report = table if isinstance(table, Report) else table.summary()
    return numbers_in(
        " ".join(cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row)
    )


def cells_of(frame):
    return pd.Series(frame.select_dtypes(float).to_numpy().ravel()).dropna()


def test_wide_tables_fit_the_page_and_keep_every_number(wide):
    for name, table in wide.items():
        report = table if isinstance(table, Report) else table.summary()
        assert max(map(len, str(table).splitlines())) <= 100, name
        for own in report.tables:
            cells = " ".join(cell for line in own.lines for cell in line[1:])
            assert not numbers_in(cells) - numbers_in(own.as_text()), name


def test_each_panel_repeats_the_labels_and_keeps_a_cell_under_its_title():
    header = ["", *(f"title{j}" for j in range(9))]
    rows = [[f"row{i}", *(f"{i}.{j}0 (1.00 to 9.00)" for j in range(9))] for i in range(2)]
    table, found = TextTable(rows, header), {}
    for panel in re.split(r"\n=+\n", table.as_text()):
        titles, _, *lines = panel.splitlines()
        for line in lines:
            label, *cells = re.split(r"  +", line)
            found |= {(label, t): cell for t, cell in zip(titles.split(), cells, strict=True)}
    assert found == {(row[0], header[j]): row[j] for row in rows for j in range(1, 10)}
    assert table.data == [header, *rows]


def test_html_has_its_own_rules_and_alignment(wide):
    html = wide["default measures"].as_html().replace("&emsp;", "")
    page = ElementTree.fromstring(f"<div>{html}</div>")
    assert page.findall("table")
    for table in page.iter("table"):
        assert "border-top" in table.get("style")
        assert "mathjax_ignore" in table.get("class")
        assert all("border-bottom" in cell.get("style") for cell in table.find("thead/tr"))
        assert {cell.get("style").split(";")[0] for cell in table.iter("td")} == {
            "text-align: right"
        }


@pytest.mark.slow
def test_every_kind_of_report_is_tried(every):
    def kinds_of(kind):
        """Those with a summary of their own, or one that they inherit."""
        below = [own for each in kind.__subclasses__() for own in kinds_of(each)]
        return below or [kind]

    ours = {kind for kind in kinds_of(Reportable) if kind.__module__.startswith("curemix")}
    assert ours <= {type(table) for table in every.values()}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_what_a_notebook_is_given_compiles_within_the_margins(every, tmp_path):
    ours = [table for table in every.values() if not isinstance(table, pd.DataFrame)]
    body = "\n\n".join(table._repr_latex_() for table in ours)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "report.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout, run.stdout


def in_word(source, form, tmp_path):
    """The text of the Word file that pandoc makes, and that of its tables alone."""
    path = tmp_path / "report.docx"
    subprocess.run(["pandoc", "-f", form, "-o", path], input=source.encode(), check=True)
    with zipfile.ZipFile(path) as archive:
        body = ElementTree.fromstring(archive.read("word/document.xml"))

    def text_of(element):
        return "\n".join("".join(each.itertext()) for each in element.iter(f"{WORD}p"))

    return text_of(body), "\n".join(map(text_of, body.iter(f"{WORD}tbl")))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pandoc"), reason="pandoc is not installed")
@pytest.mark.parametrize("form", ["latex", "html"])
def test_every_number_reaches_word(every, form, tmp_path):
    for name, table in every.items():
        if not isinstance(table, pd.DataFrame):
            source = getattr(table, f"_repr_{form}_")()
        elif form == "html":
            source = table.to_html(float_format="{:.3f}".format)
        elif importlib.util.find_spec("jinja2"):  # pandas needs it to write LaTeX.
            source = table.to_latex(float_format="{:.3f}".format, escape=True)
        else:
            continue
        text, in_tables = in_word(source, form, tmp_path)
        assert numbers_in(in_tables), name
        assert not numbers_of(table) - numbers_in(text), name


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pandoc"), reason="pandoc is not installed")
@pytest.mark.parametrize("form", ["latex", "html"])
@pytest.mark.parametrize("padding", ["", " and many more words" * 5], ids=["narrow", "wrapped"])
def test_every_cell_reaches_word_as_it_was(form, padding, tmp_path):
    labels = [
        "2 doses",
        "[0, 5)",
        "*1",
        "5 mg <b> & $1 to $2",
        "{x} \\ ~ ^ # _ | %",
        '"3" é',
        "a--b",
        "x[1]*2<[3]" * (9 if padding else 1),
    ]
    rows = [[f"{label}{padding}", "-1.50 (-2.00 to 3.00)", "<0.001"] for label in labels]
    table = TextTable([["3 heading", "", ""], *rows], ["", "95% interval", "P>|z|"], "4 title")
    report = Report("1 report", [table], ["95% of a note", "[2] another"])
    text, in_tables = in_word(getattr(report, f"as_{form}")(), form, tmp_path)
    cells = " ".join(cell for line in table.lines for cell in line)
    assert in_tables.split() == cells.split()
    assert {"1 report", "4 title", "95% of a note", "[2] another"} <= set(text.splitlines())
