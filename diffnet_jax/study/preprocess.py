"""The steps between the caller's table and the analysed one, in order."""

import numpy as np

from diffnet_jax.data import Dataset
from diffnet_jax.notes import RunLog
from diffnet_jax.study import counts, features, limits, methods
from diffnet_jax.study.covariates import regress_out
from diffnet_jax.study.missing import handle_missing, refuse_infinite
from diffnet_jax.study.records import Options
from diffnet_jax.study.samples import choose_samples, describe_groups, note_design


def preprocess(table: Dataset, options: Options, log: RunLog) -> Dataset:
    """A dense, finite table of distinct, varying features, with each step in the log."""
    table = choose_samples(table, options, log)
    describe_groups(table, options)  # A fault in the design is the one to hear of first.

    if options.library_size:
        refuse_infinite(table)
        table = counts.scale_libraries(table, log)
    else:
        counts.warn_if_counts(table, log)
    if options.features is not None:
        table = features.keep_listed(table, options.features, log)
    refuse_infinite(table)
    table = handle_missing(table, options.missing, log)
    groups = describe_groups(table, options)  # Samples may have been dropped.
    table = features.merge_repeats(table, options.duplicates, log)
    if options.library_size:
        table = counts.take_logs(table)
    table = features.drop_constant(table, log)
    if options.transform == "normal-scores" and methods.named(options.method).drops_rare:
        table = features.drop_rare(table, log)
    if options.most_variable is not None:
        table = features.keep_most_variable(table, options.most_variable, log)

    limits.check_table(*table.matrix.shape)
    limits.check_pairs(len(table.features), len(groups), options)
    table = table.dense()
    _warn_if_row_number(table, log)
    if table.covariates.shape[1]:
        table = regress_out(table, log)
        table = features.drop_constant(table, log, when=" once the covariates are removed")
    note_design(table, options, log)
    return table


def _warn_if_row_number(table: Dataset, log: RunLog) -> None:
    first = table.matrix[:, 0]
    if len(first) >= 20 and (np.diff(first) == 1).all():
        log.warn(
            "row-number",
            f"Feature {table.features[0]!r} counts the rows. If it is an id, remove it or name it "
            "in `subjects=`.",
        )
