"""A correlation network: each pair's change, thresholded in standard errors."""

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from diffnet_jax._text import count
from diffnet_jax.correlation.network import correlation_network, standardised
from diffnet_jax.notes import RunLog
from diffnet_jax.resampling import Cohort
from diffnet_jax.resampling.duration import shuffle_seconds
from diffnet_jax.study.estimate import CONFIDENCE_COLUMNS, Estimate, Scores, Trace
from diffnet_jax.study.progress import bar
from diffnet_jax.study.records import Choice, GlobalTest, Options
from diffnet_jax.study.wording import describe_choice


def estimate_correlation(
    key: PRNGKeyArray,
    cohort: Cohort,
    options: Options,
    mesh: Mesh | None,
    log: RunLog,
    shown: bool | None,
) -> tuple[Estimate, Scores]:
    with bar("Resampling", shown, shuffle_seconds(cohort, options.permutations, mesh)) as progress:
        found = correlation_network(
            key,
            cohort,
            select=options.select,
            lam=options.lam,
            n_edges=options.n_edges,
            rule=options.rule,
            permutations=options.permutations,
            alpha=options.alpha,
            mesh=mesh,
            progress=progress,
        )
    log.add(*found.flags)
    if options.n_edges not in (None, len(found.rows)):
        log.warn(
            "edge-count",
            f"Returned {count(len(found.rows), 'edge')}, not the {options.n_edges:,} asked for: "
            "the next pairs are tied, or did not change at all.",
        )
    wanted = CONFIDENCE_COLUMNS if options.confidence else ("pvalue", "qvalue")
    available = not any(flag.code == "few-subjects" for flag in found.flags)
    name, test = "Largest change in a correlation (standard errors)", found.test
    null = np.empty(0) if test is None else test.null
    score = None if found.curve is None else "Held-out squared error"
    estimate = Estimate(
        rows=found.rows,
        cols=found.cols,
        delta=found.delta,
        # Pairs enter by score, so `n_edges=k` gives the first k of any longer table.
        priority=np.broadcast_to(found.score.max(axis=0), found.delta.shape),
        columns={column: getattr(found, column) for column in wanted if available},
        diagonal=np.zeros((len(found.delta), cohort.n_features)),
        lam=found.lam,
        choice=Choice(*describe_choice(options, found.lam, len(null)), score),
        trace=Trace(*found.leading),
        test=None if test is None else GlobalTest(name, test.observed, test.pvalue, len(null)),
        null=null,
        lams=found.lams,
        scores=found.curve,
    )
    return estimate, jax.device_get(standardised(cohort).scores())
