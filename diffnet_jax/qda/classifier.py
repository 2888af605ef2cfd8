"""A trained rule together with its names, its tuning and its cross-validated error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import softmax

from diffnet_jax.data.select import finite_values
from diffnet_jax.qda.equations import Method
from diffnet_jax.qda.intercepts import Intercept
from diffnet_jax.qda.model import Model, log_odds
from diffnet_jax.qda.tuning import Trial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Classifier:
    """What `train` returns. It predicts in NumPy, so a new table costs no compilation.

    Attributes:
        classes: The labels, sorted; the order of `model`'s rows and of every result's columns.
        features: All the features that were offered.
        selected: Those that the rule uses, which are the columns of `model`.
        trials: The penalties that were tried, best first. Their errors flatter the winner.
        confusion: With `assess=True`, counts of true (rows) against cross-validated classes.
    """

    classes: tuple[Any, ...]
    reference: Any
    features: tuple[str, ...]
    selected: tuple[str, ...]
    model: Model
    method: Method
    intercept: Intercept
    ridge: float
    lam_quadratic: float
    lam_linear: float
    trials: tuple[Trial, ...]
    confusion: tuple[tuple[int, ...], ...] | None
    notes: tuple[str, ...]

    def scores(self, data: Any, *, layer: str | None = None) -> Float[np.ndarray, "n k"]:
        """Log odds against the reference. A table with names needs only the `selected` columns."""
        values = finite_values(data, self.selected, self.features, layer)
        return log_odds(self.model, values, np.matmul)

    def predict_proba(self, data: Any, *, layer: str | None = None) -> Float[np.ndarray, "n k"]:
        """The probability of each class."""
        return softmax(self.scores(data, layer=layer), axis=1)

    def predict(self, data: Any, *, layer: str | None = None) -> np.ndarray:
        """The label of the likeliest class."""
        return np.array(self.classes)[self.scores(data, layer=layer).argmax(1)]

    @property
    def cv_error(self) -> float | None:
        """The error rate with screening and tuning repeated in every fold, if it was assessed."""
        if self.confusion is None:
            return None
        return float(1 - np.trace(self.confusion) / np.sum(self.confusion))

    @property
    def main_effects(self) -> pd.DataFrame:
        """feature, group, coefficient: what a standardised feature adds to a class's log odds."""
        linear = np.asarray(self.model.linear)
        group, index = np.nonzero(linear)
        return self._table({"feature": index}, group, linear[group, index])

    @property
    def interactions(self) -> pd.DataFrame:
        """feature_a, feature_b, group, coefficient: the same for products, squares included."""
        quadratic = np.asarray(self.model.quadratic)
        products = np.triu(quadratic) + np.triu(quadratic, 1)
        group, a, b = np.nonzero(products)
        return self._table({"feature_a": a, "feature_b": b}, group, products[group, a, b])

    def summary(self) -> str:
        """The rule, its size and its error in a few lines."""
        mains = np.asarray(self.model.linear).any(0).sum()
        pairs = np.triu(np.asarray(self.model.quadratic).any(0)).sum()
        name = "SMORE-QDA" if self.method == "smore" else "DA-QDA"
        lines = [
            f"{name} for {', '.join(map(repr, self.classes))}; reference: {self.reference!r}.",
            f"Features used: {len(self.selected)} of {len(self.features)}. "
            f"Main effects: {mains}. Interactions, squares included: {pairs}.",
            f"Penalties: quadratic {self.lam_quadratic:.3g}, linear {self.lam_linear:.3g}, "
            f"ridge {self.ridge:.3g}. Intercept: {self.intercept}.",
        ]
        if self.confusion is not None:
            sizes = np.sum(self.confusion, axis=1)
            lines.append(
                f"Cross-validated error: {self.cv_error:.1%} of {sizes.sum()} samples. "
                f"Always naming the largest class: {1 - sizes.max() / sizes.sum():.1%}."
            )
        return "\n".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def _table(
        self, indices: dict[str, np.ndarray], group: np.ndarray, coefficient: np.ndarray
    ) -> pd.DataFrame:
        names = np.array(self.selected, dtype=object)
        table = pd.DataFrame({column: names[index] for column, index in indices.items()})
        table["group"] = np.array(self.classes)[group]
        table["coefficient"] = coefficient
        return table.iloc[np.argsort(-np.abs(coefficient), kind="stable")].reset_index(drop=True)
