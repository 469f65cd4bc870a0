"""Fits that earlier releases saved still open, and predict what they did. Never rewrite them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import bayescr as bcr
from bayescr.posterior.storage import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"


def risks(fit):
    someone = pd.DataFrame({"x": [0.3], "arm": "b", "carrier": 1})
    quantity = "occupation" if isinstance(fit.model, bcr.MultiState) else "cif"
    return fit.predict(someone, times=[10], quantity=quantity)["mean"].tolist()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_model_in_each_format_opens_whole(version):
    folder = SAVED / f"format-{version}"
    for name, expected in json.loads((folder / "risks.json").read_text()).items():
        fit = bcr.load(folder / f"{name}.nc")
        assert risks(fit) == pytest.approx(expected, abs=1e-6)
        assert "Events" in str(fit)
