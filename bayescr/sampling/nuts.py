"""NUTS by nutpie, in coordinates where the normal approximation is standard."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayescr import parallel
from bayescr.graph.density import Density
from bayescr.numerics.arrays import Floats
from bayescr.sampling.mode import Normal
from bayescr.sampling.progress import progress

# nutpie's names for the statistics that we keep, and ArviZ's.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Draws:
    """Unconstrained draws, and what the sampler says of them."""

    theta: Floats  # (chain, draw, parameter)
    stats: dict[str, Any]  # each (chain, draw)
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Chain:
    """All that one chain needs. It pickles, so that any executor can run it."""

    density: Density
    normal: Normal
    draws: int
    tune: int
    target_accept: float

    def __call__(
        self, seed: int, report: Callable[[int], None] | None = None, stop: Any = None
    ) -> tuple[Floats, dict[str, Any], int]:
        """The draws of z, their statistics, and the passes over the data that they took."""
        import nutpie
        import pyarrow
        from nutpie.compiled_pyfunc import from_pyfunc

        density, normal, size = self.density, self.normal, self.normal.centre.size

        def log_density(z: Floats) -> tuple[float, Floats]:
            value, gradient = density(normal.place(z))
            return value, normal.pull_back(gradient)

        model = from_pyfunc(
            size,
            lambda: log_density,
            lambda *seeds: lambda z: {"z": np.array(z)},
            [np.dtype(float)],
            [(size,)],
            ["z"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
        )
        options: dict[str, Any] = {}
        if report is not None:
            options["progress_callback"] = lambda chains: report(chains[0].finished_draws)
        sampler = nutpie.sample(
            model,
            draws=self.draws,
            tune=self.tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=self.target_accept,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
            **options,
        )
        while True:
            try:
                (values,), (stats,) = sampler.wait(timeout=0.1).get_arrow_trace()
                break
            except TimeoutError:
                if stop is not None and stop.is_set():
                    sampler.cancel()
                    raise InterruptedError from None
        z = pyarrow.array(values.column("z")).flatten().to_numpy().reshape(-1, size)
        kept = {ours: pyarrow.array(stats.column(k)).to_numpy(False) for k, ours in _STATS.items()}
        passes = int(kept["n_steps"].sum())
        return z[self.tune :], {name: v[self.tune :] for name, v in kept.items()}, passes


def _run_here(chain: Chain, seeds: list[int], progressbar: bool) -> list[Any]:
    """Run the chains on threads, with progress; Ctrl-C stops them all."""
    done, stop = dict.fromkeys(seeds, 0), threading.Event()
    with progress("Sampling", len(seeds) * (chain.tune + chain.draws), progressbar) as show:

        def report(seed: int, finished: int) -> None:
            done[seed] = finished
            show(sum(done.values()))

        def one(seed: int) -> Any:
            return chain(seed, partial(report, seed) if progressbar else None, stop)

        with ThreadPoolExecutor(parallel.cores()) as threads:
            try:
                return parallel.run(one, seeds, threads)
            finally:
                stop.set()


def run_nuts(chain: Chain, seeds: list[int], progressbar: bool, executor: Executor | None) -> Draws:
    """One chain for each seed. Each depends on its seed alone, wherever it runs."""
    if executor is None:
        results = _run_here(chain, seeds, progressbar)
    else:
        results = parallel.run(chain, seeds, executor)
    z, stats, passes = zip(*results, strict=True)
    return Draws(
        chain.normal.place(np.array(z)),
        {name: np.array([one[name] for one in stats]) for name in stats[0]},
        {"method": "nuts", "tune": chain.tune, "target_accept": chain.target_accept}
        | {"passes": sum(passes)},
    )
