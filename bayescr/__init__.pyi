from . import datasets as datasets
from . import simulate as simulate
from .data.outcome import Outcome as Outcome
from .errors import BayescrWarning as BayescrWarning
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .errors import PriorWarning as PriorWarning
from .errors import SamplingWarning as SamplingWarning
from .nonparametric.estimate import Estimate as Estimate
from .nonparametric.estimate import aalen_johansen as aalen_johansen
from .nonparametric.estimate import kaplan_meier as kaplan_meier
from .nonparametric.gray import gray_test as gray_test
from .posterior.fit import Fit as Fit
from .regression import CauseSpecific as CauseSpecific
from .regression import FineGray as FineGray
from .regression import load as load
from .spec.parts import Frailty as Frailty
from .spec.parts import Piecewise as Piecewise
from .spec.parts import Prior as Prior

__version__: str
