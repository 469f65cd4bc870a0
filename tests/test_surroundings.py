"""What the library assumes of other libraries and of the machine."""

import os
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import matplotlib as mpl
import numpy as np
import pytest
from scipy import stats

import bayescr as bcr
from bayescr.atomic import replacing
from tests.helpers import OUTCOME, assert_gradient_is_right, density_of, rough_fit


def with_prior(key, prior):
    return bcr.CauseSpecific(OUTCOME, "x", frailty="family", priors={key: prior})


@pytest.mark.parametrize(
    "prior",
    [
        bcr.Prior("TruncatedNormal", mu=0, sigma=1, upper=2),
        bcr.Prior("Flat"),
        bcr.Prior("Uniform", lower=-1),
    ],
)
def test_a_prior_that_allows_a_negative_sd_is_refused(prior, cohort):
    with pytest.raises(bcr.DataError, match="positive values"):
        with_prior("frailty_sd", prior).fit(cohort)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (bcr.Prior("Flat"), lambda x: 0 * x),
        (bcr.Prior("HalfFlat"), lambda x: 0 * x),
        (
            bcr.Prior("LogitNormal", mu=0, sigma=1),
            lambda x: stats.norm.logpdf(np.log(x / (1 - x))) - np.log(x * (1 - x)),
        ),
        (bcr.Prior("TruncatedNormal", mu=0, sigma=1, upper=2), stats.truncnorm(-99, 2).logpdf),
    ],
)
def test_unusual_priors_work(prior, expected, cohort):
    density = density_of(with_prior("x", prior), cohort)
    assert_gradient_is_right(density)
    coef = density.values(density.start)["coef"]
    assert density.log_priors(density.start[None])["coef_0"] == pytest.approx(expected(coef).sum())


def test_loo_has_the_standard_error_of_arviz(aidssi_fit, aidssi):
    ours, theirs = bcr.loo(aidssi_fit, aidssi), az.loo(bcr.log_likelihood(aidssi_fit, aidssi))
    assert ours.se == pytest.approx(theirs.se, rel=1e-5)


def test_arviz_plots_a_fit_without_covariates(cohort):
    mpl.use("agg")
    plot = az.plot_forest(rough_fit(bcr.CauseSpecific(OUTCOME), cohort).idata)
    assert "log_baseline_hazard" in plot.data
    mpl.pyplot.close("all")


def command(folder, line, **environment):
    words = [sys.executable, "-m", "bayescr", *f"{line} --time time --event status".split()]
    return subprocess.run(words, cwd=folder, env=os.environ | environment, capture_output=True)


def test_text_is_written_as_utf8_under_any_code_page(cohort, tmp_path):
    cohort.replace({"arm": {"a": "Łódź"}}).to_csv(tmp_path / "a.csv", index=False)
    done = command(tmp_path, "describe a.csv --by arm --format text", PYTHONIOENCODING="cp1252")
    assert "Łódź" in done.stdout.decode()


def test_switching_numba_off_gets_a_plain_error(cohort, tmp_path):
    cohort.to_csv(tmp_path / "a.csv", index=False)
    done = command(tmp_path, "fit a.csv --out a.nc", NUMBA_DISABLE_JIT="1")
    assert (done.returncode, b"Unset NUMBA_DISABLE_JIT" in done.stderr) == (2, True)


@pytest.mark.parametrize("task", ["fit", "cross_validate"])
def test_ctrl_c_stops_the_tasks_on_a_users_threads(task, cohort):
    model, futures, main = bcr.CauseSpecific(OUTCOME), [], threading.main_thread().ident

    class Interrupted(ThreadPoolExecutor):
        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            if len(futures) == 2:
                threading.Timer(0.3, signal.pthread_kill, [main, signal.SIGINT]).start()
            return futures[-1]

    call = model.fit if task == "fit" else lambda *a, **k: bcr.cross_validate(model, *a, **k)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with Interrupted(2) as executor, pytest.raises(KeyboardInterrupt):
        call(cohort, draws=1_000_000, executor=executor)
    signal.signal(signal.SIGINT, before)
    assert all(f.cancelled() or isinstance(f.exception(), InterruptedError) for f in futures)


def test_a_replaced_file_keeps_its_mode_and_group_and_is_never_more_open(tmp_path):
    (path := tmp_path / "fit.nc").touch()
    path.chmod(0o640)
    os.chown(path, -1, group := 12 if os.geteuid() == 0 else os.getgroups()[-1])
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert stat.S_IMODE(temporary.stat().st_mode) == 0o600
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_gid) == (0o640, group)


def test_progress_shows_when_asked_for_and_is_silent_in_a_log(aidssi_fit, aidssi, capsys):
    aidssi_fit.predict(aidssi, times=5, draws=10)
    assert not capsys.readouterr().err
    aidssi_fit.predict(aidssi, times=5, draws=10, progressbar=True)
    bcr.cross_validate(aidssi_fit.model, aidssi, folds=2, random_seed=1, progressbar=True)
    shown = capsys.readouterr().err
    assert "Predicting" in shown
    assert "Folds" in shown
