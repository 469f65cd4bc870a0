"""Checking 1,000,000 rows, against making one sorted copy of the table: the best of five."""

import numpy as np

import bayescr as bcr
from bayescr.cohorts.learning import learn
from bayescr.spec.model import spec_of
from benchmarks.common import table, timed


def main():
    data = bcr.simulate.families(250_000, random_seed=1)
    data = data.assign(x=np.random.default_rng(1).normal(size=len(data)), entry=data["time"] / 3)
    text = data.assign(family="F" + data["family"].astype(str), id="P" + data["id"].astype(str))
    outcome = bcr.Outcome("time", "status", entry="entry", id="id")
    model = bcr.CauseSpecific(outcome, "carrier + x", frailty="family", strata="role")
    bare = bcr.CauseSpecific(bcr.Outcome("time", "status"), "carrier")
    tasks = {
        "sort the table by time": lambda: data.sort_values("time"),
        "check a time, an event and a covariate": lambda: learn(spec_of(bare), data),
        "with entry, ids, families and strata": lambda: learn(spec_of(model), data),
        "with ids and families as text": lambda: learn(spec_of(model), text),
    }
    seconds = {name: min(timed(task)[1] for _ in range(5)) for name, task in tasks.items()}
    unit = seconds["sort the table by time"]
    rows = [[name, f"{t:.2f}", f"{t / unit:.1f}"] for name, t in seconds.items()]
    table("Checking 1,000,000 rows", ["task", "seconds", "× sorting"], rows)
