"""The sizes that `fit` accepts, refused before any large array is made."""

from diffnet_jax.errors import InputError

MIN_SUBJECTS = 5
MAX_FEATURES = 100_000
MAX_SAMPLES = 1_000_000
MAX_VALUES = 250_000_000
# Kendall's matrix is p x p, and is decomposed again in every shuffle.
MAX_KENDALL_FEATURES = 5_000

_TABLE_COPIES = 8  # Values, sort order, ranks and scores, on the host and on the device.
_MATRIX_COPIES = 10
_FEWER = "Keep fewer features with `most_variable=2000` or `features=`"


def check_table(n_samples: int, n_features: int) -> None:
    """Refuse a table that is too large to analyse."""
    if n_samples > MAX_SAMPLES:
        limit, remedy = f"{MAX_SAMPLES:,} samples", "Analyse a random subset of the samples"
    elif n_features > MAX_FEATURES:
        limit, remedy = f"{MAX_FEATURES:,} features", _FEWER
    elif n_samples * n_features > MAX_VALUES:
        limit, remedy = f"{MAX_VALUES:,} values", _FEWER
    else:
        return
    raise InputError(
        f"A table of {n_samples:,} samples and {n_features:,} features needs about "
        f"{_gigabytes(_TABLE_COPIES * n_samples * n_features)} of memory; the limit is {limit}. "
        f"{remedy}."
    )


def check_kendall(n_features: int) -> None:
    """Refuse Kendall's τ where its p × p matrices are too large."""
    if n_features > MAX_KENDALL_FEATURES:
        raise InputError(
            f'`transform="kendall"` on {n_features:,} features needs about '
            f"{_gigabytes(_MATRIX_COPIES * n_features**2)} of memory; its limit is "
            f'{MAX_KENDALL_FEATURES:,} features. {_FEWER}, or use `transform="normal-scores"`.'
        )


def _gigabytes(values: int) -> str:
    return f"{8 * values / 1e9:,.1f} GB"
