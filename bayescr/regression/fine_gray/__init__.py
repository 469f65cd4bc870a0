"""Fine and Gray's model, with a module for each of its two likelihoods."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.cohorts.learning import learn
from bayescr.cohorts.rows import Cohort
from bayescr.data.columns import Table
from bayescr.data.labels import Label, plain
from bayescr.errors import DataError, check_choice, public
from bayescr.priors.recipe import Recipe
from bayescr.regression.base import Model
from bayescr.regression.fine_gray.full import Full
from bayescr.regression.fine_gray.weighted import Weighted
from bayescr.spec.model import spec_of


@dataclass(frozen=True, repr=False)
class FineGray(Model):
    """Proportional subdistribution hazards: covariates act directly on one cause's incidence.

    The cumulative incidence is ``1 - exp(-A(t) * exp(x @ coef))``.

    Parameters
    ----------
    outcome, covariates, frailty, strata, baseline, priors, varying
        As in `CauseSpecific`.
    cause : int or str
        The cause of interest.
    likelihood : {"weighted", "full"}, default "weighted"
        Fine and Gray's weighted likelihood models that cause alone, and matches R's `crr`. The
        full one models the others too, so it can simulate and be scored by `loo`.
    robust : bool, default False
        Give the draws the spread of the sandwich covariance, as `crr` does.
    cluster : str, optional
        The column of clusters for the sandwich. With a frailty, they are the frailty's.
    censoring_by : str, optional
        A column whose levels each get their own estimate of the censoring weights.

    References
    ----------
    Fine and Gray (1999), Journal of the American Statistical Association 94, 496-509. Geskus
    (2011), Biometrics 67, 39-49, for late entry.

    Examples
    --------
    >>> import bayescr as bcr
    >>> model = bcr.FineGray(bcr.Outcome("time", "status"), "ulcer", cause=1, robust=True)
    >>> fit = model.fit(bcr.datasets.melanoma(), random_seed=1, progressbar=False)
    >>> fit.summary()["ratio"].tolist()
    ['subdistribution hazard ratio']
    """

    _: KW_ONLY
    cause: Label
    likelihood: str = "weighted"
    robust: bool = False
    cluster: str | None = None
    censoring_by: str | None = None

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ["weighted", "full"])
        check_choice("choice of robust", self.robust, [True, False])
        self._set("robust", bool(self.robust))
        self._set("cause", plain(self.cause))
        super().__post_init__()
        full, frailty = self.likelihood == "full", spec_of(self).frailty
        for wrong, message in [
            (full and self.censoring_by, "The full likelihood has no weights for censoring_by."),
            (self.cluster and not self.robust, "cluster has no effect without robust=True."),
            (
                frailty and self.cluster not in (None, frailty.column),
                "With a frailty, the clusters are the frailty's. Leave cluster out.",
            ),
            (
                self.robust and frailty and frailty.integrate == "sample",
                'robust=True needs the frailty integrated out, not integrate="sample".',
            ),
        ]:
            if wrong:
                raise DataError(message)

    def _implementation(self) -> Weighted:
        return (Full if self.likelihood == "full" else Weighted)(self)

    def _written(self, recipe: Recipe, cohort: Cohort, value: Any, point: dict[str, Any]) -> Any:
        from bayescr.symbolic import builder, densities

        if self.likelihood == "weighted":  # its strata and censoring groups need the spans
            return None
        rows, causes = builder.rows_of(recipe.schema, cohort, point), recipe.schema.causes
        logs = densities.full_fine_gray(value, rows, len(causes.names), 1 + causes.find(self.cause))
        return densities.add_up(logs, cohort.units())

    @public
    def weights(
        self, data: Table, *, times: ArrayLike | None = None, missing: str = "raise"
    ) -> pd.DataFrame:
        """Show each row's weight in the risk set of the weighted likelihood.

        It is 1 while the person is at risk, G(t-)/G(T-) after a competing event at T, and 0
        otherwise. G is the Kaplan-Meier estimate for censoring; under late entry it carries
        Geskus's truncation weight too, and the ratio can be above 1.

        Parameters
        ----------
        data : DataFrame
            The training data.
        times : array-like, optional
            When. The default is each time with an event of the cause.
        missing : {"raise", "drop"}, default "raise"
            As in `fit`.

        Returns
        -------
        pandas.DataFrame
            The data's index, with a column for each time.
        """
        if self.likelihood != "weighted":
            raise DataError('Only likelihood="weighted" has weights.')
        return Weighted(self).weights(*learn(spec_of(self), data, missing), times)
