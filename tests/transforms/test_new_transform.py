import jax
import numpy as np
import pytest

from diffnet_jax import transforms
from diffnet_jax.errors import InputError
from diffnet_jax.resampling import Cohort, Design
from diffnet_jax.selection import permutation
from tests.selection.examples import N, groups


class Logarithm(transforms.Centring):
    name = "log"
    methods_text = "Each feature's logarithm was centred {within}."

    def prepare(self, x, group, source, dtype):
        return super().prepare(np.log(x), group, source, dtype)


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(transforms.TRANSFORMS, "log", Logarithm())


def test_a_new_transform_serves_the_shuffles(registered):
    x, design, key = np.vstack(groups()), Design.of_sizes([N, N]), jax.random.key(0)
    new = permutation(key, Cohort.of(np.exp(x), design, transform="log"), permutations=19)
    plain = permutation(key, Cohort.of(x, design, transform="none"), permutations=19)
    np.testing.assert_allclose(new.null, plain.null, rtol=1e-12)


def test_an_unknown_name_is_refused_with_the_known_ones(registered):
    with pytest.raises(InputError, match=r"'kendall'.*'log'.*not 'sqrt'"):
        transforms.named("sqrt")
