"""How long shuffles will take, known before the first one is compiled."""

import time

import jax
import numpy as np
from jax.sharding import Mesh

from diffnet_jax._batching import runs_at_once
from diffnet_jax._linalg import matmul
from diffnet_jax.resampling.cohort import Cohort

# Fewer operations than this take seconds on any device, which is not worth a measurement.
_BRIEF = 2e12
_SIDE = 1024


def shuffle_seconds(cohort: Cohort, shuffles: int, mesh: Mesh | None) -> float:
    """A rough time, from the count of operations and the speed of one product; 0 if brief."""
    devices = mesh.size if mesh is not None and runs_at_once(mesh) else 1
    each = cohort.transform.operations(cohort.design.cells(), cohort.n_features)
    operations = shuffles * each / devices
    return operations / _operations_per_second() if operations > _BRIEF else 0.0


def _operations_per_second() -> float:
    square = jax.device_put(np.ones((_SIDE, _SIDE), np.float32))
    times = []
    for _ in range(6):
        began = time.perf_counter()
        matmul(square, square).block_until_ready()
        times.append(time.perf_counter() - began)
    return 2 * _SIDE**3 / float(np.median(times))
