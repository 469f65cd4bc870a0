"""A new process that makes a default fit, against one that only imports PyMC: medians of five."""

import sys
import tempfile
from statistics import median

from benchmarks.common import command, table

FIT = """
import bayescr as bcr
model = bcr.CauseSpecific(bcr.Outcome("time", "status"), "{formula}")
model.fit(bcr.datasets.{data}, random_seed=1, progressbar=False)
"""
PROGRAMS = {
    "import pymc": "import pymc",
    "fit aidssi, 324 rows": FIT.format(formula="ccr5", data="aidssi().dropna()"),
    "fit mgus2, 1,384 rows": FIT.format(formula="age + sex", data="mgus2()"),
}


def one_round():
    programs = {"fit aidssi, empty cache": PROGRAMS["fit aidssi, 324 rows"]} | PROGRAMS
    with tempfile.TemporaryDirectory() as cache:
        return {
            name: command(sys.executable, "-c", code, BAYESCR_CACHE_DIR=cache)[1]
            for name, code in programs.items()
        }


def main():
    rounds = [one_round() for _ in range(5)]
    times = {name: median(one[name] for one in rounds) for name in rounds[0]}
    rows = [[name, f"{t:.2f}", f"{t / times['import pymc']:.2f}"] for name, t in times.items()]
    table("A new process", ["program", "seconds", "× import pymc"], rows)
