"""The main job on real data: two fits, their risks, and two plots. Run it with `make demo`."""

from pathlib import Path

import pandas as pd

import bayescr as bcr


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}")


def save(ax, time, name):
    ax.set_xlabel(time)
    Path("output").mkdir(exist_ok=True)
    ax.figure.savefig(Path("output", name), dpi=110)
    print(f"\nSaved output/{name}")


print("AIDS, or the SI phenotype first, in the Amsterdam cohort\n")
men = bcr.datasets.aidssi().dropna(subset="ccr5")  # five men have no genotype
outcome = bcr.Outcome("time", "status", causes={1: "AIDS", 2: "SI"})
fit = bcr.CauseSpecific(outcome, "ccr5").fit(men, random_seed=1)
print(fit)
genotypes = pd.DataFrame({"ccr5": ["WW", "WM"]}, index=["WW", "WM"])
show("Cumulative incidence by genotype", fit.predict(genotypes, times=[5, 10]))

save(bcr.plot_cif(fit, genotypes, until=13), "Years since infection", "aidssi-cif.png")

print("\nBreast cancer in Ashkenazi families\n")
outcome = bcr.Outcome("age", "brcancer", causes={1: "breast cancer"})
model = bcr.CauseSpecific(outcome, "mutant", frailty="famID")
fit = model.fit(bcr.datasets.ashkenazi(), random_seed=1)
print(fit)
histories = ["mother affected at 45", "mother well at 75", "no history known"]
counselees = pd.DataFrame({"famID": [1, 2, 3], "mutant": 0, "age": 40}, index=histories)
mothers = pd.DataFrame({"famID": [1, 2], "mutant": 0, "age": [45, 75], "brcancer": [1, 0]})
ask = {"given": "age", "horizons": [30]}
with_history = fit.predict(counselees[:2], **ask, relatives=mothers)
risk = pd.concat([with_history, fit.predict(counselees[2:], **ask)])
show("A 40-year-old's risk by 70, from a family without the mutation", risk)
ax = bcr.plot_risk(fit, counselees[:1], relatives=mothers, given="age", until=80)
ax.set_title("Breast cancer, with a mother affected at 45", loc="left")
save(ax, "Age", "ashkenazi-risk.png")
