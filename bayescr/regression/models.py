"""The models."""

from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.data.columns import Table
from bayescr.errors import DataError, public
from bayescr.likelihood.schema import learn
from bayescr.likelihood.weighted import weight_table
from bayescr.regression.base import Model
from bayescr.spec.model import FineGraySpec


@dataclass(frozen=True, repr=False)
class CauseSpecific(Model):
    """Proportional cause-specific hazards, with frailties that families share.

    In interval k, a person in stratum g and family f has cause r at the rate
    ``baseline[g, k, r] * exp(x @ coef[r] + W[f, r])``, where ``W[f]`` is multivariate normal.

    Parameters
    ----------
    outcome : Outcome
        The columns of times and events.
    covariates : str or dict, default "1"
        A formula's right-hand side, such as ``"sex * bs(age, df=4)"``, or one for each cause.
    frailty : str or Frailty, optional
        The column that names the family.
    strata : str, optional
        A column whose levels each get their own baseline.
    baseline : Piecewise, optional
        The intervals.
    priors : dict, optional
        A `Prior` for a term, for ``(cause, term)``, or for one of "coef", "baseline_level",
        "baseline_step", "log_baseline_hazard", "frailty_sd" and "frailty_corr".

    References
    ----------
    Gorfine, Hsu, Zucker and Parmigiani (2014), Lifetime Data Analysis 20, 234-251, section 2.

    Examples
    --------
    >>> import bayescr as bcr
    >>> families = bcr.simulate.families(200, random_seed=1)
    >>> model = bcr.CauseSpecific(bcr.Outcome("time", "status"), "carrier", frailty="family")
    >>> fit = model.fit(families, random_seed=1, progressbar=False)
    >>> fit.summary()[["cause", "term"]].values.tolist()
    [[1, 'carrier'], [2, 'carrier']]
    """


@dataclass(frozen=True, repr=False)
class FineGray(FineGraySpec, Model):
    """Proportional subdistribution hazards: covariates act directly on one cause's incidence.

    The cumulative incidence is ``1 - exp(-A(t) * exp(x @ coef))``.

    Parameters
    ----------
    outcome, covariates, frailty, strata, baseline, priors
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
        return weight_table(*learn(self, data, missing), times)
