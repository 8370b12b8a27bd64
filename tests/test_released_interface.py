"""A program written against each release still runs, and gives the same numbers."""

import json

import pytest
import released_program_2
from cohorts import DATA
from released_program import SECTIONS, output_of, the_curves, the_risks

# This heading was taken for that of Cox's hazard ratio, and has been corrected.
HEADING = "hazard of the event among the susceptible", "timing among those who have the event"
RECORDED = {
    name: output
    for file in ("released_output.json", "released_output_2.json")
    for name, output in json.loads((DATA / file).read_text().replace(*HEADING)).items()
}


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


@pytest.mark.parametrize("section", [*SECTIONS, *released_program_2.SECTIONS])
def test_the_released_program_gives_its_recorded_output(section):
    # The first release's symmetric intervals for contrasts are no longer the default.
    options = {"interval": "wald"} if section in (the_risks, the_curves) else {}
    found = output_of(section, **options)
    for name, recorded in RECORDED[section.__name__].items():
        # Bootstrap refits and profile limits are found to 1e-6 standard errors, and fits to 1e-8.
        is_rough = "bootstrap" in name or "profile" in name
        assert_holds(found[name], recorded, name, 1e-6 if is_rough else 1e-7)
