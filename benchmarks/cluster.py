"""Ten million people in Parquet files, fitted on a local cluster with two workers."""

import tempfile
from dataclasses import replace
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import bayescr as bcr
from benchmarks.common import (
    family_model,
    in_new_process,
    peak_memory,
    population,
    report,
    table,
    timed,
)

FAMILIES_A_FILE = 125_000
OPTIONS = {"method": "importance", "chains": 1, "random_seed": 1, "progressbar": False}
MODEL = replace(
    family_model(), baseline=bcr.Piecewise(cuts=[0.3, 0.8, 1.5, 2.3, 3.5, 5, 7, 10, 17])
)


def on_a_cluster(files, draws, path):
    where = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
    ):
        fit, seconds = timed(MODEL.fit, dd.read_parquet(files), draws=draws, **OPTIONS)
        workers = sorted(client.run(peak_memory).values())
    fit.save(path)
    report(seconds=seconds, workers=workers, ess=fit.idata["sample_stats"].attrs["min_ess_bulk"])


def main():
    with tempfile.TemporaryDirectory() as folder:
        files, path, rows = (
            [str(Path(folder, f"{k}.parquet")) for k in range(20)],
            str(Path(folder, "fit.nc")),
            [],
        )
        for k, file in enumerate(files):
            data = bcr.simulate.families(FAMILIES_A_FILE, random_seed=k)[
                ["family", "time", "status", "carrier"]
            ]
            data.assign(family=data["family"] + k * FAMILIES_A_FILE).to_parquet(file)
        alone = MODEL.fit(pd.concat(map(pd.read_parquet, files[:2])), draws=600, **OPTIONS)
        for count in (2, 20):
            run = in_new_process(on_a_cluster, files[:count], 600, path)
            memory = [f"{gb:.2f}" for gb in (run["GB"], *run["workers"])]
            rows.append(
                [
                    f"{4 * FAMILIES_A_FILE * count:,}",
                    f"{run['seconds']:.0f}",
                    f"{run['ess']:.0f}",
                    *memory,
                ]
            )
            if count == 2:
                ours, theirs = (
                    population(fit.idata.posterior)[0] for fit in (bcr.load(path), alone)
                )
    table(
        "Two workers",
        ["people", "seconds", "bulk ESS", "caller's GB", "a worker's GB", "the other's"],
        rows,
    )
    sd = theirs.std(axis=0)
    print(
        "\nAt 1,000,000 people, means are within "
        f"{np.abs((ours - theirs).mean(axis=0) / sd).max():.3f} SD "
        f"of one process's, and SDs within {np.abs(ours.std(axis=0) / sd - 1).max():.1%}."
    )
