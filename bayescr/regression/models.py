"""The models."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.data.columns import Table
from bayescr.errors import DataError, public
from bayescr.likelihood.schema import learn
from bayescr.likelihood.weighted import weight_table
from bayescr.regression.base import Model
from bayescr.spec.model import FineGraySpec, MultiStateSpec, RiskDifferenceSpec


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
        "baseline_step", "log_baseline_hazard", "coef_change", "frailty_sd" and "frailty_corr".
    varying : str or list of str, optional
        Terms of the formula whose effects change smoothly with time.
    ascertainment : Ascertainment, optional
        How families were recruited through an affected proband.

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


@dataclass(frozen=True, repr=False)
class MultiState(MultiStateSpec, Model):
    """A Markov model of moves between states, each with proportional piecewise-constant hazards.

    Each row is a stay in one state. Its event is the state that it leads to, and each kind of
    move in the data becomes a cause, named like ``"healthy -> ill"``. `illness_death` makes
    such rows.

    Parameters
    ----------
    outcome : Outcome
        With `entry` and `id`, unless everyone has one row.
    covariates, strata, baseline, priors, varying
        As in `CauseSpecific`.
    state : str
        The column of the state that each row is spent in.

    References
    ----------
    Putter, Fiocco and Geskus (2007), Statistics in Medicine 26, 2389-2430.
    """


@dataclass(frozen=True, repr=False)
class AdditiveHazards(Model):
    """Cause-specific hazards to which covariates add: ``baseline[g, k, r] + x @ coef[r]``.

    A smooth hinge keeps the sum positive. The baseline is at the covariates' training means.

    Parameters
    ----------
    outcome, covariates, strata, baseline, priors
        As in `CauseSpecific`.

    References
    ----------
    Lin and Ying (1994), Biometrika 81, 61-71.
    """

    _KIND: ClassVar[str] = "additive"


@dataclass(frozen=True, repr=False)
class AcceleratedFailureTime(Model):
    """Cause-specific hazards whose clocks covariates slow down, by the ratio ``exp(x @ coef[r])``.

    A positive coefficient means a later event, as in R's `survreg`. The baseline is a smooth
    spline with knots at the cuts, and is at the covariates' training means.

    Parameters
    ----------
    outcome, covariates, strata, baseline, priors
        As in `CauseSpecific`.

    References
    ----------
    Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, chapter 8.
    """

    _KIND: ClassVar[str] = "aft"


@dataclass(frozen=True, repr=False)
class RiskDifference(RiskDifferenceSpec, Model):
    """Additive regression of one cause's cumulative incidence: ``risk[g, t] + x @ coef``.

    It is fitted to pseudo-values by least squares, and its draws are the Bayesian bootstrap's.

    Parameters
    ----------
    outcome, covariates, strata
        As in `CauseSpecific`.
    cause : int or str
        The cause of interest.
    times : float or list of float
        When. Several times share one difference for each term.
    cluster : str, optional
        The column of families to resample.
    censoring_by : str, optional
        A column within whose levels to compute the pseudo-values, if censoring depends on it.

    References
    ----------
    Klein and Andersen (2005), Biometrics 61, 223-229.
    """
