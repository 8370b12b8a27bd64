"""A program written against the first release still runs, and gives the same numbers."""

import json

import pytest
from cohorts import DATA
from released_program import SECTIONS, output_of, the_curves, the_risks

RECORDED = json.loads((DATA / "released_output.json").read_text())


def assert_holds(found, recorded, where, tolerance):
    """Everything recorded must be there. A later release may add keys and columns."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert key in found, f"{where} has lost {key}"
            assert_holds(found[key], value, f"{where}/{key}", tolerance)
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for position, (ours, theirs) in enumerate(zip(found, recorded, strict=True)):
            assert_holds(ours, theirs, f"{where}/{position}", tolerance)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=tolerance, abs=tolerance, nan_ok=True), where
    else:
        assert found == recorded, where


@pytest.mark.parametrize("section", SECTIONS)
def test_the_released_program_gives_its_recorded_output(section):
    # The first release's symmetric intervals for contrasts are no longer the default.
    options = {"interval": "wald"} if section in (the_risks, the_curves) else {}
    found = output_of(section, **options)
    for name, recorded in RECORDED[section.__name__].items():
        # A bootstrap refit stops 1e-6 standard errors from its maximum; other fits stop at 1e-8.
        assert_holds(found[name], recorded, name, 1e-6 if "bootstrap" in name else 1e-7)
