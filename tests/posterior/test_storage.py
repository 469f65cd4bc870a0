import contextlib
import functools
import json
import operator
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.posterior.storage import FORMAT_VERSION
from tests.helpers import OUTCOME, rough_fit

NEW_PROCESS = """
import sys, pandas as pd, bayescr as bcr
fit, data = bcr.load("fit.nc"), pd.read_parquet("data.parquet")
fit.predict(data[:2], given=0.1, horizons=[2], relatives=data[2:]).to_parquet("risk.parquet")
assert not {"pymc", "pytensor"} & set(sys.modules)
"""


def edit_header(path, change):
    with h5py.File(path, "r+") as file:
        header = json.loads(file.attrs["bayescr"])
        change(header)
        file.attrs["bayescr"] = json.dumps(header)


@pytest.fixture
def saved(aidssi_fit, tmp_path):
    aidssi_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_new_process_predicts_the_same_numbers(cohort, tmp_path):
    names = {"time": "âge / years", "x": "body mass", "arm": "trial.arm", "family": "fam/id"}
    data = cohort.rename(columns=names).assign(z=np.arange(200) % 17, w=np.arange(200) % 11)
    model = bcr.CauseSpecific(
        bcr.Outcome("âge / years", "status", causes={1: "a/b", 2: "é"}),
        {1: "bs(`body mass`, df=4) + trial.arm + poly(w, 2)", 2: "cr(z, df=3) + scale(w)"},
        frailty="fam/id",
        strata="sex",
    )
    fit = rough_fit(model, data)
    fit.save(tmp_path / "fit.nc")
    data.to_parquet(tmp_path / "data.parquet")
    subprocess.run([sys.executable, "-c", NEW_PROCESS], cwd=tmp_path, check=True)
    ours = fit.predict(data[:2], given=0.1, horizons=[2], relatives=data[2:])
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "risk.parquet"), ours, check_exact=True
    )
    loaded = bcr.load(tmp_path / "fit.nc")
    assert (loaded.model, str(loaded)) == (model, str(fit))


def test_a_fit_without_covariates_or_an_end_round_trips_twice(tmp_path):
    model = bcr.CauseSpecific(bcr.Outcome("time", "status", causes=[1]))
    model.with_parameters(baseline_hazard=0.1).save(tmp_path / "fit.nc")
    bcr.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    assert bcr.load(tmp_path / "fit.nc").predict(times=10)["mean"][0] == pytest.approx(
        1 - np.exp(-1)
    )


def test_arviz_opens_the_file(saved, aidssi_fit):
    assert az.from_netcdf(saved).posterior["coef"].equals(aidssi_fit.idata.posterior["coef"])


def test_the_file_holds_no_rows_families_or_pickle(cohort, tmp_path):
    cohort["family"] = [f"secret{number}" for number in cohort["family"]]
    model = bcr.CauseSpecific(OUTCOME, "x", frailty=bcr.Frailty("family", integrate="sample"))
    rough_fit(model, cohort).save(tmp_path / "fit.nc")
    content = (tmp_path / "fit.nc").read_bytes()
    assert b"secret" not in content
    assert not any(value.tobytes() in content for value in cohort["x"].values)
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert json.loads(tree.attrs["bayescr"])["format_version"] == FORMAT_VERSION
        assert not {200, 50} & {size for node in tree.subtree for size in node.sizes.values()}
        assert all(v.dtype.kind in "fiub" for node in tree.subtree for v in node.data_vars.values())


def test_an_interrupted_save_leaves_the_old_file_whole(saved, aidssi_fit, monkeypatch):
    def interrupted(self, path, **options):
        path.write_bytes(b"half a file")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        aidssi_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_named_so(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(bcr.DataError, match="truncated"):
        bcr.load(saved)


def test_a_flipped_bit_in_the_draws_is_noticed(saved, aidssi_fit):
    content = bytearray(saved.read_bytes())
    content[content.index(aidssi_fit.idata.posterior["coef"].values.flat[0].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(bcr.DataError, match="damaged"):
        bcr.load(saved)


def test_foreign_files_are_named_so(tmp_path, aidssi_fit):
    (tmp_path / "table.nc").write_text("time,status\n1,0\n")
    aidssi_fit.idata.to_netcdf(tmp_path / "arviz.nc", engine="h5netcdf")
    for name in ("table.nc", "arviz.nc"):
        with pytest.raises(bcr.DataError, match="foreign"):
            bcr.load(tmp_path / name)


def test_a_newer_file_is_named_so(saved):
    edit_header(saved, lambda header: header.update(format_version=99))
    with pytest.raises(bcr.DataError, match=r"newer.*99"):
        bcr.load(saved)


def test_a_formula_in_a_file_runs_no_code(saved):
    marker = saved.with_name("ran")
    code = f"open({str(marker)!r}, 'w')"
    edit_header(saved, lambda header: header["model"]["arguments"].update(covariates=code))
    with pytest.raises(bcr.DataError, match="not allowed"):
        bcr.load(saved)
    assert not marker.exists()


def leaves(value, path=()):
    """The path to everything within some JSON."""
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from leaves(item, (*path, key))


JUNK = [None, -1, 0, 1e308, "", "x", "__import__('os')", [], [[]], [1, 1], {}, {"$float": "nan"}]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_an_edited_or_damaged_file_works_or_gives_a_clear_error(saved, aidssi, data):
    copy, content = saved.with_name("copy.nc"), saved.read_bytes()

    def spoil(header):
        *path, last = data.draw(st.sampled_from(list(leaves(header))))
        functools.reduce(operator.getitem, path, header)[last] = data.draw(st.sampled_from(JUNK))

    copy.write_bytes(content)
    edit_header(copy, spoil)
    if data.draw(st.integers(0, 9)) == 9:
        copy.write_bytes(content[: data.draw(st.integers(0, len(content)))])
    with contextlib.suppress(bcr.DataError, bcr.DataWarning):
        fit = bcr.load(copy)
        assert str(fit)
        assert fit.predict(aidssi[:1], times=[5], draws=5)["mean"].between(0, 1).all()
