"""Write dtrace.json with CVXPY and Clarabel: `python -m tests.answers.make`.

The loss is written here from its definition, and nothing of the library takes part.
"""

import json
from pathlib import Path

import clarabel
import cvxpy as cp
import numpy as np

from tests.oracles import cov, two_groups

LAMS = [0.4, 0.2, 0.05]


def minimum(s1, s2, lam):
    delta = cp.Variable(s1.shape)
    root1, root2 = np.linalg.cholesky(s1), np.linalg.cholesky(s2)
    curved = cp.sum_squares(root1.T @ delta @ root2) + cp.sum_squares(root2.T @ delta @ root1)
    loss = curved / 4 - cp.trace(delta @ (s1 - s2))
    problem = cp.Problem(cp.Minimize(loss + lam * cp.sum(cp.abs(delta))))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    assert problem.status == cp.OPTIMAL
    return delta.value.round(9) + 0.0


if __name__ == "__main__":
    s1, s2 = (cov(x).round(4) for x in two_groups())
    answer = {
        "solver": f"CVXPY {cp.__version__}, Clarabel {clarabel.__version__}",
        "s1": s1.tolist(),
        "s2": s2.tolist(),
        "lams": LAMS,
        "deltas": [minimum(s1, s2, lam).tolist() for lam in LAMS],
    }
    Path(__file__).with_name("dtrace.json").write_text(json.dumps(answer) + "\n", encoding="utf-8")
