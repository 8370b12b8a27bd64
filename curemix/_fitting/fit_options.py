"""The arguments of ``fit`` that choose its solver and its errors."""

from collections.abc import Iterator
from typing import Any

from .._data.subjects import require_enough_clusters
from .._messages import Finding, Remark, check_choice
from ..exceptions import RefusalError
from .few_events import refuse_level_that_is_one_cluster
from .strata import refuse_clusters_that_split_sets
from .study import Study

_STATSMODELS_NAMES = {"nonrobust": "louis", "HC0": "robust"}


def check_method(study: Study, method: Any, accelerate: bool) -> None:
    """The EM has Newton's steps unless ``accelerate`` is off, so it answers to both names."""
    name = method.lower() if isinstance(method, str) else method
    if name not in (None, "em", "newton"):
        raise RefusalError(
            "bad_argument",
            f"method must be 'em' or 'newton', not {method!r}. statsmodels' optimisers do not fit "
            "the baseline, so curemix has its own: leave method out. If the fit does not converge, "
            "its warning names the cause.",
        )
    if name == "newton" and not accelerate:
        raise RefusalError(
            "conflicting_arguments", "accelerate=False is the plain EM, and not method='newton'."
        )
    if study.form.solver != "EM" and (name == "em" or not accelerate):
        raise RefusalError(
            "needs_step_baseline",
            f"{'method=' + repr(method) if accelerate else 'accelerate=False'} is the EM, which is "
            "for the step baseline. Leave it out: a smooth baseline is fitted by Newton's method.",
        )


def choose_cov_type(study: Study, cov_type: str | None) -> str:
    if cov_type is None:
        if "groups" in study.sources:
            cov_type = "cluster"
        else:
            cov_type = "robust" if "weights" in study.sources else "louis"
    if cov_type == "bootstrap":
        raise RefusalError(
            "bad_argument", "For bootstrap errors fit first, then call results.bootstrap(nrep)."
        )
    if cov_type in ("HC1", "HC2", "HC3"):
        raise RefusalError(
            "bad_argument",
            f"cov_type={cov_type!r} corrects for leverage or size as in a linear model, which is "
            "not defined here. Use 'HC0', or in a small study results.bootstrap(nrep).",
        )
    check_choice("cov_type", cov_type, ("louis", "nonrobust", "robust", "HC0", "cluster"))
    if cov_type == "cluster" and "groups" not in study.sources:
        raise RefusalError(
            "needs_groups", "cov_type='cluster' needs groups= when the model is made."
        )
    if cov_type == "cluster":
        require_enough_clusters(study.counts["clusters"])
        refuse_level_that_is_one_cluster(study)
        refuse_clusters_that_split_sets(study)
    if cov_type in ("louis", "nonrobust") and study.weighted:
        raise RefusalError(
            "weights_are_not_counts",
            f"cov_type={cov_type!r} is wrong with weights=, as it would treat them as counts. Use "
            "'robust', or pass counts as freq_weights=.",
        )
    return _STATSMODELS_NAMES.get(cov_type, cov_type)


def clusters_ignored(study: Study, cov_type: str) -> Iterator[Finding]:
    """In R, asking for robust errors keeps the clusters. Here, as in statsmodels, it does not."""
    if "groups" in study.sources and cov_type != "cluster":
        words = (
            "These errors ignore the clusters of groups=, as cov_type asked, and may be far too "
            "small. Leave out cov_type for cluster-robust errors."
        )
        yield Finding(Remark, words, code="clusters_ignored")
