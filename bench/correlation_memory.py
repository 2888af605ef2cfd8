"""Peak memory and time of differential correlation on thousands of features, with τ tuned."""

import jax
import numpy as np

from bench import common
from diffnet_jax.correlation import diff_correlation


def main() -> None:
    arguments = common.start(common.parser(__doc__))
    if arguments.quick:
        x1, x2 = np.random.default_rng(0).standard_normal((2, 50, 30))
    elif (table := common.real_table(arguments.data, "singh_prostate")) is None:
        return
    else:
        x1, x2 = (part.select_dtypes("number").to_numpy() for _, part in table.groupby("group"))
    seconds, found = common.timed(lambda: diff_correlation(x1, x2, key=jax.random.key(0)))
    difference, p = np.asarray(found.difference), x1.shape[1]
    corner = slice(None, None, max(p // 500, 1))
    plain = np.corrcoef(x2[:, corner].T) - np.corrcoef(x1[:, corner].T)
    kept = difference[corner, corner]
    row = {
        "p": p,
        "peak GB": common.peak_gigabytes(),
        "seconds, cold": seconds,
        "τ": float(found.tau),
        "pairs kept": np.count_nonzero(difference) // 2,
        "error of kept entries": np.abs(kept - plain).max(where=kept != 0, initial=0),
    }
    common.show("Cross-validated differential correlation", [row])


if __name__ == "__main__":
    main()
