"""Quitting smoking and weight gain in NHEFS, by all three methods. Needs the extra `examples`, for the data."""

from pathlib import Path

from causaldata import nhefs

import dag2est

study = dag2est.load(Path(__file__).parents[1] / "graphs" / "nhefs.yaml")
data = nhefs.load_pandas().data

for method in ("gcomp", "ipw", "aipw"):
    fit = dag2est.compile(study, method).fit(data)
    row = fit.tidy().set_index("measure").loc["difference"]
    print(f"{method:>5}: {row.estimate:.2f} kg (95% CI {row.conf_low:.2f} to {row.conf_high:.2f})")

print()
print(fit.diagnostics())
