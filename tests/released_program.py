"""A program that uses every public name of the first release, and gathers what it gives.

``tests/data/released_output.json`` holds its output under that release. To record another
release, run this file with the path of a new JSON file.
"""

import io
import json
import sys
import warnings

import numpy as np
import pandas as pd

import curemix as cm

SURV = "Surv(entry, exit, event)"
WOMAN = {"exposure": "exposed", "bmi": 24, "smoking": 1}


def plain(value):
    """Turn frames and arrays into the lists and dictionaries that JSON can hold."""
    if isinstance(value, pd.Series):
        value = value.to_frame("value")
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(column.tolist()) for name, column in value.items()}
        return {"index": [str(label) for label in value.index], **columns}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def pregnancy_fit():
    data = cm.datasets.load_pregnancy()
    formula = f"{SURV} ~ exposure + bmi + smoking"
    return cm.cureph(formula, data, latency="bmi + smoking", cure_time=20).fit()


def simulated():
    rng = np.random.default_rng(5)
    return cm.simulation.simulate(500, entry=6.65, rng=4).assign(
        w=rng.uniform(0.5, 2, 500),
        f=rng.integers(1, 4, 500),
        family=rng.integers(0, 250, 500),
        o=rng.normal(0, 0.2, 500),
    )


def the_model():
    res = pregnancy_fit()
    model, params = res.model, res.params * 0.9
    return {
        "names": [model.exog_names, model.endog_names, model.terms],
        "options": [model.likelihood, model.cure_time, model.nobs],
        "arrays": [model.exog[:2], model.endog[:2]],
        "loglike": [model.loglike(params), model.loglikeobs(params)[:4]],
        "score": [model.score(params), model.score_obs(params)[:2]],
        "hessian": [model.hessian(params), model.information(params)[0]],
        "predict": model.predict(params, WOMAN, "survival", [10, 15]),
        "drop": model.drop("bmi", part="latency").fit(maxiter=50, tol=1e-9).params,
    }


def the_results():
    res = pregnancy_fit()
    smaller = res.model.drop("exposure").fit()
    file = io.BytesIO()
    res.save(file, remove_data=True)
    loaded = cm.CurePHResults.load(io.BytesIO(file.getvalue()))
    return {
        "estimates": [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(0.1)],
        "covariances": [res.cov_params(), res.bsejac, res.bsejhj, res.score_obsv[:2]],
        "likelihood": [res.llf, res.aic, res.bic, res.nobs, res.df_model, res.df_resid],
        "state": [res.converged, res.cov_type, res.likelihood, res.mle_retvals["status"]],
        "history": [list(res.history), res.history["llf"].iloc[-1]],
        "counts": res.counts,
        "frame": res.summary_frame(alpha=0.1),
        "summary": res.summary(title="A title").as_text().splitlines()[7:27],
        "baseline": res.baseline()[::7],
        "t_test": res.t_test("incidence.bmi = latency.bmi").pvalue,
        "wald_test": res.wald_test("incidence.bmi = 0, latency.bmi = 0").statistic,
        "wald_test_terms": [res.wald_test_terms().table, res.wald_test_terms("latency").table],
        "compare_lr_test": res.compare_lr_test(smaller),
        "loaded": loaded.get_prediction(WOMAN, times=12).summary_frame(),
    }


def the_options():
    data = simulated()
    options = {
        "ghost": {},
        "continuous": {"likelihood": "continuous", "start_time": 2, "offset": "o"},
        "grouped": {"likelihood": "grouped", "latency_offset": "o", "subset": data["w"] > 0.6},
        "tail": {"tail_start": 15, "missing": "raise"},
        "unobserved cure": {"cure_time": None},
        "frequencies": {"freq_weights": "f"},
        "weights": {"weights": "w"},
        "clusters": {"groups": "family"},
    }
    found = {}
    for name, chosen in options.items():
        res = cm.cureph(f"{SURV} ~ z1 + z2", data, **{"cure_time": 20, **chosen}).fit()
        errors = res.get_prediction(times=9, given=3).se[:2]
        found[name] = [res.likelihood, res.cov_type, res.llf, res.params, res.bse, errors]
    design = data[["z1", "z2"]].assign(const=1.0)
    arrays = cm.CurePH(data[["entry", "exit", "event"]], design, data[["z2"]], cure_time=20)
    found["arrays"] = arrays.fit(np.zeros(4), accelerate=False, cov_type="robust").bse
    return found


def the_risks(**interval):
    res = pregnancy_fit()
    prediction = res.get_prediction(WOMAN, times=[12, 20], given=8)
    source = res.standardize("exposure", reference="diseased", times=[12, 20], **interval)
    sample = res.standardize("bmi", values=[20, 30], population="sample", given=8, **interval)
    own = res.standardize("smoking", data=cm.datasets.load_pregnancy()[:50], alpha=0.1, **interval)
    return {
        "predict": [res.predict()[:3], res.predict(WOMAN, "cure")],
        "latency": res.predict(WOMAN, which="latency", times=[8, 12]),
        "prediction": [prediction.predicted, prediction.se, prediction.conf_int()],
        "frame": prediction.summary_frame(),
        "standardize": [[each.risks, each.contrasts] for each in (source, sample, own)],
        "n_dropped": own.n_dropped,
    }


def the_curves(**interval):
    data = cm.datasets.load_pregnancy()
    options = {"cure_time": 20, "competing": "outcome == 'termination'", "start_time": 6}
    plain_curves = cm.risk_curves(f"{SURV} ~ exposure", data, cure_time=20, **interval)
    competing = cm.risk_curves(f"{SURV} ~ smoking", data, weights="age", **options, **interval)
    return {
        curves.method: {
            "groups": curves.groups,
            "table": curves.table[5::9],
            "counts": curves.counts,
            "at": curves.at([14, 20]),
            "contrasts": curves.contrasts(14, reference=curves.groups[1]),
        }
        for curves in (plain_curves, competing)
    }


def the_checks():
    data = cm.simulation.simulate(1200, entry=6.65, rng=4)
    res = cm.cureph(f"{SURV} ~ z1 + z2", data, cure_time=20).fit()
    tests = res.test_proportional_hazards(transform="identity")
    return {
        "proportional hazards": [tests.table, tests.transform],
        "check_fit": res.check_fit("z2", times=[8, 20]),
    }


def the_analyses():
    data = cm.datasets.load_pregnancy()
    formula = f"{SURV} ~ exposure + bmi + smoking + gravidity + age + alcohol"
    chosen = cm.backward_select(cm.cureph(formula, data, cure_time=20), "exposure", 0.2, 0.1)
    resampled = pregnancy_fit().bootstrap(12, rng=1, n_jobs=1, progress=False)
    return {
        "selection": [chosen.selected, chosen.screening, chosen.path, chosen.results.params],
        "naive": cm.compare_naive(chosen.results, alpha=0.1).summary_frame(),
        "bootstrap": [resampled.bootstrap_params, resampled.bse, resampled.conf_int()],
        "bootstrap failures": resampled.bootstrap_failures,
        "bootstrap prediction": resampled.get_prediction(WOMAN, times=12).se,
        "weeks": cm.gestational_weeks(["12+3", "12w3d", "20"]),
        "simulate": cm.simulation.simulate(4, rounding=1 / 7, censoring=(9, 30), rng=1),
        "study": cm.simulation.study(300, 5, entry=6.65, rng=1, progress=False),
        "exceptions": dict.fromkeys(cm.exceptions.__all__, True),
    }


def the_plots():
    from matplotlib import pyplot

    res = pregnancy_fit()
    curves = cm.risk_curves(f"{SURV} ~ exposure", cm.datasets.load_pregnancy(), cure_time=20)
    histogram = cm.plots.entry(curves, bins=4)
    risk = cm.plots.risk(curves, ci=True, at_risk=False)
    not_cured = cm.plots.risk(curves, not_cured=True)
    fit, forest = cm.plots.fit(res, "smoking"), cm.plots.forest(res, alpha=0.1)
    pyplot.close("all")
    return {
        "entry": [patch.get_data().values for patch in histogram.patches],
        "risk": [line.get_ydata()[-1] for line in [*risk.lines, *not_cured.lines]],
        "fit": [line.get_ydata()[-1] for line in fit.lines[::2]],
        "forest": [line.get_xdata() for line in forest.lines if len(line.get_xdata()) == 2],
    }


SECTIONS = [
    the_model,
    the_results,
    the_options,
    the_risks,
    the_curves,
    the_checks,
    the_analyses,
    the_plots,
]


def output_of(section, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.exceptions.CureWarning)
        return plain(section(**options))


def record(sections, path):
    with open(path, "w") as file:
        lines = (f'"{each.__name__}": {json.dumps(output_of(each))}' for each in sections)
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(SECTIONS, sys.argv[1])
