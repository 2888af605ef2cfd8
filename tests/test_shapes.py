import numpy as np
import pytest
from jaxtyping import TypeCheckError

from diffnet_jax.study.tabulate import labels


def test_shapes_that_contradict_their_annotations_are_caught():
    assert len(labels(np.zeros(3), np.zeros(3))) == 3
    with pytest.raises(TypeCheckError, match="after"):
        labels(np.zeros(3), np.zeros(1))  # NumPy would broadcast these
