"""Ten-year risk of death had everyone quit smoking, and had nobody. Needs the extra `examples`."""

from pathlib import Path

from causaldata import nhefs

import dag2est

data = nhefs.load_pandas().data
# Follow-up starts in January 1983, and everyone still alive is followed for all 120 months.
data["months"] = ((data["yrdth"] - 83) * 12 + data["modth"]).where(data["death"] == 1, 120)

study = dag2est.load(Path(__file__).parents[1] / "graphs" / "nhefs_mortality.yaml")
print(dag2est.compile(study).fit(data))
