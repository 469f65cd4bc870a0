"""Expectation propagation against sampled frailties, on the Minnesota Breast Cancer Family Study.

BAYESCR_DATA names a folder that has minnbreast.rda, from the R package kinship2.
"""

import os
from pathlib import Path

import bayescr as bcr
from benchmarks.kinship import against_sampling


def main():
    data = bcr.read_table(Path(os.environ["BAYESCR_DATA"], "minnbreast.rda"))
    used = (
        (data["sex"] == "F")
        & (data["proband"] == 0)
        & data[["endage", "cancer", "parity"]].notna().all(axis=1)
    )
    data = data.assign(
        age=data["endage"].where(used),
        breast=data["cancer"].where(used),
        parous=(data["parity"] > 0) * 1,
    )
    model = bcr.CauseSpecific(
        bcr.Outcome("age", "breast"),
        "parous",
        frailty=bcr.Frailty("famid", shared=False, kinship=True),
        pedigree=bcr.Pedigree("famid", "id", father="fatherid", mother="motherid"),
        baseline=bcr.Piecewise(cuts=[30, 35, 40, 45, 50, 55, 60, 70, 80]),
    )
    against_sampling("The Minnesota families", model, data)


if __name__ == "__main__":
    main()
