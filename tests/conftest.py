"""Every test runs in float64 with strict promotion, unless it asks for something else."""

import os
from pathlib import Path

import jax
import pytest

# Tests spend their time compiling, and these cut that to a third. The solvers' calls from the host
# set their own options, and so run as users get them.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The path of a reference file kept beside the repository; skips where it is absent."""

    def locate(name):
        path = SHARED / name
        if not path.exists():
            pytest.skip(f"the reference file {name} is not beside the repository")
        return path

    return locate
