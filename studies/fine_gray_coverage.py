"""Coverage of Fine-Gray 95% intervals in 1,000 data sets of Fine and Gray's (1999) design."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayescr as bcr
from benchmarks.common import OUTCOME, table

COEF = np.array([[0.5, 0.5], [-0.5, 0.5]])  # (cause, term)
MODELS = {
    "weighted": bcr.FineGray(OUTCOME, "z1 + z2", cause=1),
    "weighted, robust": bcr.FineGray(OUTCOME, "z1 + z2", cause=1, robust=True),
    "full": bcr.FineGray(OUTCOME, "z1 + z2", cause=1, likelihood="full"),
}


def simulate(n, seed, p=0.3, censoring=(1, 2)):
    """F1(t) = 1 - (1 - p (1 - e^-t))^exp(z·β1). Given cause 2, the time has rate exp(z·β2)."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, 2))
    first, second = np.exp(COEF @ z.T)
    u = rng.random(n)
    is_first = u < 1 - (1 - p) ** first
    share = np.where(is_first, (1 - (1 - u) ** (1 / first)) / p, 0)
    time = np.where(is_first, -np.log1p(-share), rng.exponential(1 / second))
    end = rng.uniform(*censoring, n)
    status = np.where(time <= end, 2 - is_first, 0)
    return pd.DataFrame(
        {"time": np.minimum(time, end), "status": status, "z1": z[:, 0], "z2": z[:, 1]}
    )


def one_data_set(seed):
    warnings.simplefilter("ignore", bcr.SamplingWarning)  # one chain's R-hat is often over 1.01
    data, options = simulate(200, seed), {"chains": 1, "random_seed": seed, "progressbar": False}
    fits = {name: model.fit(data, **options).summary()[:2] for name, model in MODELS.items()}
    return pd.concat(fits, names=["likelihood"]).assign(truth=np.tile(COEF[0], len(fits)))


def main(executor):
    results = pd.concat(executor.map(one_data_set, range(1000)))
    results["covered"] = results["truth"].between(results["lower"], results["upper"])
    table(
        "1,000 data sets of 200 people; both true coefficients are 0.5",
        ["likelihood", "term", "mean estimate", "SD of estimates", "mean posterior SD", "coverage"],
        [
            [
                *key,
                *(f"{v:.3f}" for v in (r["mean"].mean(), r["mean"].std(), r["sd"].mean())),
                f"{r['covered'].mean():.1%}",
            ]
            for key, r in results.groupby(["likelihood", "term"], sort=False)
        ],
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        main(pool)
