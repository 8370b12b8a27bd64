"""Check penalised fits, their intervals and their tests on simulated studies with few events.

Usage: python docs/scripts/few_events_study.py [trials]. It writes one table of the validation page.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from simulated_pregnancies import CURE_DAY, SURV, loss_days, observe
from study_tools import covers, run_trials, with_tails, write_table

import curemix as cm

CONTROL_RISK = 0.08
# Exposed women, controls, and the true log odds ratio of a loss.
DESIGNS = {"1 loss": (20, 200, 0.0), "4 losses": (45, 200, 0.4), "10 losses": (85, 300, 0.7)}
SLOPE, LATENCY_SLOPE = 0.3, -0.2


def draw(rng, exposed, controls, effect):
    """Entry from week 4 and losses from week 5, in days. Exposure does not change their timing."""
    groups = []
    for z2, size in ((0, controls), (1, exposed)):
        z1 = rng.normal(size=2 * size)
        risk = expit(logit(CONTROL_RISK) + SLOPE * z1 + effect * z2)
        women = pd.DataFrame({"z1": z1, "z2": z2})
        groups.append(observe(rng, women, loss_days(rng, risk, LATENCY_SLOPE * z1)).head(size))
    return pd.concat(groups, ignore_index=True)


def true_risk(effect):
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    return np.average(expit(logit(CONTROL_RISK) + SLOPE * z + effect), weights=weights)


def risk_coverage(name, risks, contrasts, effect):
    control, exposed = true_risk(0), true_risk(effect)
    return {
        f"Covers: {name}, exposed risk": covers(risks.iloc[1], exposed),
        **with_tails(f"{name}, difference", contrasts.iloc[0], exposed - control),
        **with_tails(f"{name}, ratio", contrasts.iloc[1], exposed / control),
    }


def trial(rng, exposed, controls, effect):
    def fit(data, **options):
        return cm.cureph(f"{SURV} ~ z1 + z2", data, cure_time=CURE_DAY, **options).fit()

    data = draw(rng, exposed, controls, effect)
    logf, firth = fit(data, penalty="logf").profile(), fit(data, penalty="firth").profile()
    standardised = logf.standardize("z2")
    curves = cm.risk_curves(f"{SURV} ~ z2", data, cure_time=CURE_DAY)
    found = {"Exposed losses, mean": data["event"] @ data["z2"]}
    for name, res in (("log-F", logf), ("Firth", firth)):
        frame = res.summary_frame()
        found[f"Finite: {name}"] = bool(
            res.converged and np.isfinite(res.conf_int()).all(axis=None)
        )
        found[f"Covers: {name} profile, odds ratio"] = covers(frame.loc["incidence.z2"], effect)
        found[f"Covers: {name} profile, hazard ratio"] = covers(frame.loc["latency.z2"], 0)
    found |= risk_coverage("standardised", standardised.risks, standardised.contrasts, effect)
    found |= risk_coverage("Kaplan-Meier", curves.at(), curves.contrasts(), effect)

    null = draw(rng, exposed, controls, 0.0)
    plain, clustered = fit(null, penalty="logf"), fit(null, penalty="logf", groups=null.index)
    pvalues = {
        "likelihood ratio": plain.lr_test_terms().table["pvalue"]["z2"],
        "Wald": plain.wald_test_terms().table["pvalue"]["z2"],
        "Wald, with groups": clustered.wald_test_terms().table["pvalue"]["z2"],
        "Wald on latency, with groups": clustered.pvalues["latency.z2"],
        "proportional hazards, exposure": logf.test_proportional_hazards().table["pvalue"]["z2"],
        "proportional hazards, overall": logf.test_proportional_hazards().table["pvalue"][
            "overall"
        ],
    }
    return found | {f"Rejects a true null: {name}": bool(p < 0.05) for name, p in pvalues.items()}


if __name__ == "__main__":
    write_table(
        "few_events", {name: run_trials(trial, *design) for name, design in DESIGNS.items()}
    )
