"""One chain of nutpie's NUTS on a Python or C function.

Importing the package `nutpie` imports ArviZ and Matplotlib, which takes several times as long as
a small fit. So this loads its compiled sampler alone, and pyproject.toml pins its version.
"""

import ctypes
import functools
import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescr import parallel
from bayescr.numerics.arrays import Floats
from bayescr.numerics.folded import Folded

_NAME = "nutpie._lib"
_REPORT_EVERY_MS = 100
_loading = threading.Lock()


def _library() -> Any:
    with _loading:
        if _NAME not in sys.modules:
            package = importlib.util.find_spec("nutpie")
            folders = package and package.submodule_search_locations
            spec = importlib.machinery.PathFinder.find_spec(_NAME, folders or [])
            if spec is None or spec.loader is None:
                raise ImportError("NUTS needs nutpie: pip install nutpie")
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[_NAME] = module
        return sys.modules[_NAME]


class _Recorder:
    """Hands nutpie each draw to store, and keeps its thread's Python state alive meanwhile.

    Otherwise Python makes and frees that state at every call from nutpie's thread, which takes
    as long as a pass over a small data set.
    """

    def __init__(self, draws: int) -> None:
        self._left, self._thread, self._state = draws, 0, 0

    def __call__(self, z: Floats) -> dict[str, Floats]:
        if not self._thread:
            self._thread, self._state = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        self._left -= 1
        if self._left == 0 and self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._state)
        return {"z": np.array(z)}


def _model(nutpie: Any, density: Callable[[Floats], Any], size: int, draws: int) -> tuple[Any, Any]:
    """The function that starts a sampler, and the model that it takes."""
    sizes: dict[str, int] = {}
    variables = nutpie.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {})

    def start(seed: int) -> Floats:
        return np.random.default_rng(seed).uniform(-1, 1, size)

    if isinstance(density, Folded):
        logp = nutpie.LogpFunc(density.density, density.data, density)
        store = nutpie.ExpandFunc(size, size, density.store, density.data, density)
        model = nutpie.PyMcModel(logp, store, variables, size, sizes, {}, start, None)
        return nutpie.PySampler.from_pymc, model
    return nutpie.PySampler.from_pyfunc, nutpie.PyModel(
        lambda: density, lambda *seeds: _Recorder(draws), variables, size,
        dim_sizes=sizes, coords={}, init_point_func=start, transform_adapter=None,
    )  # fmt: skip


def _finished(sampler: Any) -> bool:
    try:
        sampler.wait(0.2)
    except TimeoutError:
        return False
    return True


def run_chain(
    log_density: Callable[[Floats], Any],
    size: int,
    seed: int,
    options: dict[str, Any],
    report: Callable[[int], None] | None,
) -> tuple[Floats, Callable[[str], Any]]:
    """Every draw, warm-up included, and a function that gives a statistic's values by name."""
    import pyarrow

    nutpie = _library()
    start, model = _model(nutpie, log_density, size, options["num_tune"] + options["num_draws"])
    settings = nutpie.PyNutsSettings.Diag(seed)
    settings.update(options | {"num_chains": 1})
    callback = report and functools.partial(_pass_on, report)
    quiet, storage = nutpie.ProgressType.none(), nutpie.PyStorage.arrow()
    sampler = start(settings, 1, model, quiet, callback, _REPORT_EVERY_MS, storage)
    try:
        while not _finished(sampler):
            parallel.check()
    except (InterruptedError, KeyboardInterrupt):
        sampler.abort()
        raise
    (values,), (stats,) = sampler.take_results().get_arrow_trace()
    z = pyarrow.array(values.column("z")).flatten().to_numpy().reshape(-1, size)
    return z, lambda name: pyarrow.array(stats.column(name)).to_numpy(False)


def _pass_on(report: Callable[[int], None], chains: list[Any]) -> None:
    report(chains[0].finished_draws)
