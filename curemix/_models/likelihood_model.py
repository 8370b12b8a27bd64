"""A study as a statsmodels model: its attributes, and its profile likelihood."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .._curves.curve import Curve
from .._curves.likelihood.objective import Evaluation
from .._fitting.fit import Fit
from .._fitting.given_params import with_best_baseline
from .._fitting.study import Study
from .._saving.files import reduced, restore, write_state
from .._typing import Floats
from ..exceptions import NotApplicableError
from .absent import Absent


class LikelihoodModel(GenericLikelihoodModel):
    """The part of `CurePH` that its results need. That class adds the ways to make and fit one."""

    @classmethod
    def _from_study(cls, study: Study) -> Self:
        model = cls.__new__(cls)
        model._adopt(study)
        return model

    def _adopt(self, study: Study) -> None:
        attributes_of_subclass = set(vars(self))
        self._study = study
        self._last_fitted: Curve | None = None
        self.likelihood, self.cure_time = study.likelihood, study.timing.cure_time
        self.nobs = study.counts["used"]
        if not study.has_data:
            endog = pd.DataFrame(np.zeros((1, 2)))
            exog = pd.DataFrame([np.zeros(len(study.terms.names))])
        else:
            rows = study.rows
            outcome = [rows.entry, rows.exit, rows.event]
            if rows.entry[0] == -np.inf:
                del outcome[0]
            endog = pd.DataFrame(np.array(outcome).T, rows.table.labels, copy=False)
            exog = pd.DataFrame(study.matrix, endog.index, copy=False)
        exog.columns = pd.Index(study.terms.names)
        super().__init__(endog, exog, hasconst=False)
        self.data.ynames, self.k_constant = study.outcome.text, int(study.terms.has_cure)
        if not study.has_data:
            self.endog = self.exog = None
        self._rebuilt = vars(self).keys() - attributes_of_subclass | {"_checks", "_rebuilt"}

    def initialize(self) -> None:
        """Set the degrees of freedom. The baseline's jumps are not counted."""
        self.df_model = len(self._study.terms.names) - self._study.terms.has_cure
        self.df_resid = self.nobs - len(self._study.terms.names)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return restore(write_state(self, keep=None))

    __copy__ = __deepcopy__

    def _profile(self, params: Any) -> Evaluation:
        return with_best_baseline(self._study, params, self._last_fitted)

    def loglike(self, params: Any) -> float:
        """Compute the profile log-likelihood at ``params``."""
        state = self._profile(params)
        return state.llf * state.cohort.weight_unit

    def loglikeobs(self, params: Any) -> Floats:
        """Compute each row's weighted share of `loglike`."""
        state = self._profile(params)
        return self._study.by_row(state.by_subject()) * self._study.rows.weights

    def nloglikeobs(self, params: Any) -> Floats:
        """Compute minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Floats:
        """Compute the gradient of `loglike`."""
        state = self._profile(params)
        gradient = state.score(state.cohort.weights)[0] * state.cohort.weight_unit
        return np.linalg.solve(state.cohort.to_user.T, gradient)

    def score_obs(self, params: Any) -> Floats:
        """Compute the gradient of `loglikeobs`, in which the baseline follows ``params``."""
        state = self._profile(params)
        back = np.linalg.inv(state.cohort.to_user).T
        slopes = state.slopes_along(back, back @ state.information().response)
        return (self._study.by_row(slopes) * self._study.rows.weights).T

    def information(self, params: Any) -> Floats:
        """Compute Louis' information with the baseline eliminated: minus `hessian`."""
        state = self._profile(params)
        back = np.linalg.inv(state.cohort.to_user)
        return back.T @ state.information().profile @ back * state.cohort.weight_unit

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`."""
        return -self.information(params)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model."""
        raise NotApplicableError(
            "not_for_cure_models",
            "This statsmodels method assumes one linear predictor, and a cure model has two and a "
            "baseline. Use model.drop to remove a term, or an offset to fix a coefficient.",
        )

    expandparams = reduceparams = hessian_factor = _fit_collinear = _fit_zeros = _refuse
    fit_constrained = Absent("Use drop to remove a term, or an offset to fix a coefficient.")
    fit_regularized = Absent("Make the model with penalty='logf' or penalty='firth'.")


def study_of(model: LikelihoodModel) -> Study:
    return model._study


def new_model(kind: type[LikelihoodModel], study: Study, additions: Mapping[str, Any]) -> Any:
    """A model of this class, without running its constructor, and with a subclass's attributes."""
    model: Any = kind._from_study(study)
    vars(model).update(additions)
    return model


def additions_to(model: LikelihoodModel) -> dict[str, Any]:
    """The attributes that a user's subclass has added."""
    # The package's own class stands directly on this one.
    is_subclass = LikelihoodModel not in type(model).__bases__
    return {k: v for k, v in vars(model).items() if is_subclass and k not in model._rebuilt}


def remember(model: LikelihoodModel, fit: Fit) -> None:
    """The profile likelihood's searches start near the last fit that converged."""
    if fit.converged:
        model._last_fitted = fit.curve
