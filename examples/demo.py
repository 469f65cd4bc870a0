"""The main job on real data: two fits, their risks, and a plot. Run it with `make demo`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayescr as bcr


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}")


print("AIDS, or the SI phenotype first, in the Amsterdam cohort\n")
men = bcr.datasets.aidssi().dropna(subset="ccr5")  # five men have no genotype
outcome = bcr.Outcome("time", "status", causes={1: "AIDS", 2: "SI"})
fit = bcr.CauseSpecific(outcome, "ccr5").fit(men, random_seed=1)
print(fit)
genotypes = pd.DataFrame({"ccr5": ["WW", "WM"]}, index=["WW", "WM"])
show("Cumulative incidence by genotype", fit.predict(genotypes, times=[5, 10]))

curves = fit.predict(genotypes, times=np.linspace(0, 13, 100))
figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for ax, (cause, of_cause) in zip(axes, curves.groupby("cause"), strict=True):
    for genotype, curve in of_cause.groupby("row", sort=False):
        ax.plot(curve["time"], curve["mean"], label=genotype)
        ax.fill_between(curve["time"], curve["lower"], curve["upper"], alpha=0.2)
    ax.set(title=cause, xlabel="Years since infection")
axes[0].set_ylabel("Cumulative incidence")
axes[0].legend()
plot = Path("output/aidssi-cif.png")
plot.parent.mkdir(exist_ok=True)
figure.savefig(plot, dpi=150)
print(f"\nSaved {plot}")

print("\nBreast cancer in Ashkenazi families\n")
outcome = bcr.Outcome("age", "brcancer", causes={1: "breast cancer"})
model = bcr.CauseSpecific(outcome, "mutant", frailty="famID")
fit = model.fit(bcr.datasets.ashkenazi(), random_seed=1)
print(fit)
histories = ["mother affected at 45", "mother well at 75", "no history known"]
counselees = pd.DataFrame({"famID": [1, 2, 3], "mutant": 0, "age": 40}, index=histories)
mothers = pd.DataFrame({"famID": [1, 2], "mutant": 0, "age": [45, 75], "brcancer": [1, 0]})
risk = fit.predict(counselees, given="age", horizons=[30], relatives=mothers)
show("A 40-year-old's risk by 70, from a family without the mutation", risk)
