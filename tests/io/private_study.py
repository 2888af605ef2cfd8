"""A study whose files lie in a folder, and whose notes have every reason to name samples."""

from pathlib import Path

import numpy as np

from tests.plot.examples import table

COMMAND = (
    "fit clinic/table.csv --samples clinic/sheet.csv --group group --compare a --compare b "
    "--missing drop-samples --ignore PAT-005 --transform none --edges 3"
)


def write_study():
    """Write the files under the working directory. Every id starts with PAT, in any case."""
    data = table(groups=3, n=30).set_axis([*(f"g{k}" for k in range(12)), "group"], axis=1)
    data = data.set_axis([f"PAT-{k:03}" for k in range(90)]).rename_axis("sample")
    sheet = data[["group"]].assign(group=np.repeat(list("abc"), 30))
    data.loc["PAT-001", "g0"] = np.nan
    sheet = sheet.rename(index={"PAT-002": "PAT-900", "PAT-003": "pat.003"})
    Path("clinic").mkdir()
    data.drop(columns="group").to_csv("clinic/table.csv")
    sheet.to_csv("clinic/sheet.csv")
    return data
