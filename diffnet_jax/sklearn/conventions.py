"""From scikit-learn's conventions to the library's."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from diffnet_jax.data import Dataset, as_dataset
from diffnet_jax.data.memory import as_matrix, is_anndata


def is_annotated(data: Any) -> bool:
    """Whether the data carries its own names and labels, which scikit-learn cannot read."""
    return isinstance(data, Dataset) or is_anndata(data)


def validated(
    estimator: BaseEstimator, data: Any, y: Any, given: dict[str, Any], **checks: Any
) -> Dataset:
    """The dataset, with `y` as its groups. `given` has other annotations, such as subjects.

    As everywhere in scikit-learn, every column is a feature and rows are matched by position.
    """
    if is_annotated(data):
        dataset = as_dataset(data, y, **given)
        if checks.get("reset", True):
            vars(estimator).update(
                n_features_in_=len(dataset.features), feature_names_in_=dataset.features
            )
        return dataset
    x, y = validate_data(estimator, data, y, accept_sparse=["csr", "csc"], **checks)
    matrix = as_matrix(x)
    names = getattr(estimator, "feature_names_in_", [f"x{j}" for j in range(matrix.shape[1])])
    given = {role: None if one is None else np.asarray(one) for role, one in given.items()}
    return as_dataset(Dataset.of(matrix, list(names), ()), y, **given)


def seed_of(random_state: int | np.random.RandomState | None) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
