"""From scikit-learn's conventions to the library's."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state


def named(estimator: BaseEstimator, x: Float[Any, "n p"]) -> pd.DataFrame:
    """Validated values under the feature names seen in `fit`, or x0, x1, ..."""
    names = getattr(estimator, "feature_names_in_", [f"x{j}" for j in range(x.shape[1])])
    return pd.DataFrame(x, columns=names)


def by_position(values: Any) -> np.ndarray | None:
    """scikit-learn matches rows by position, where the library would join a Series by index."""
    return None if values is None else np.asarray(values)


def seed_of(random_state: int | np.random.RandomState | None) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
