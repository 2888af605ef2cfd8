"""What a result means, in plain words: one wording for the command, notebooks and the report.

Options are written as `name=value` between backticks, so that the command can respell them.
"""

from typing import TYPE_CHECKING

from diffnet_jax._text import count, listing
from diffnet_jax.study import methods
from diffnet_jax.study.estimate import Estimate
from diffnet_jax.study.records import Choice, Comparison, Options

if TYPE_CHECKING:
    from diffnet_jax.study.network import Network

PRESENT = 0.2  # The size from which the edge labels count a correlation as present.
LABELS = (
    "Labels describe each pair's plain correlation in the two groups, not delta: 'gained' or "
    f"'lost' where it reaches {PRESENT} in size in only one, 'reversed' where it does so in both "
    "with opposite signs, and otherwise 'stronger' or 'weaker'."
)
_SELECTORS = {
    "ebic": "the extended BIC of the refitted network",
    "bic": "BIC, which tends to keep false edges",
    "aic": "AIC, which tends to keep false edges",
    "stars": "StARS, which keeps the network stable over subsamples",
    "stability": "stability selection; frequency is an edge's share of the subsamples",
    "cv": "cross-validation, which tends to keep false edges",
}


def finding(net: "Network") -> str:
    """Whether anything differs, and how many edges were found."""
    between = f"between {listing(group.label for group in net.groups)}"
    subject = net.method.subject
    edges = f"{count(net.n_edges, 'edge')} among {count(len(net.features), 'feature')}"
    if net.test is None:
        return f"The network has {edges}. Whether anything differs {between} was not tested."
    smallest = net.test.pvalue * (len(net.null) + 1) < 1.5
    evidence = f"global p = {net.test.pvalue:.3g}"
    if smallest:
        evidence += f", the smallest that {count(len(net.null), 'permutation')} can give"
    elif len(net.null) < net.options.permutations:
        evidence += (
            f", from {len(net.null):,} permutations; all {net.options.permutations:,} could not "
            f"have brought it down to {net.options.alpha:g}"
        )
    if _differs(net) and net.comparisons:
        return _finding_by_group(net, evidence, edges)
    if _differs(net):
        if net.n_edges:
            return f"The {subject} between features differ {between} ({evidence}): {edges}."
        return f"Something differs {between} ({evidence}), but no pair of features stands out."
    if net.n_edges:
        return (
            f"There is no evidence that anything differs {between} ({evidence}). "
            f"Treat the {edges} as exploratory: chance alone may give as much."
        )
    return f"Nothing differs detectably {between} ({evidence}): no edges were found."


def _finding_by_group(net: "Network", evidence: str, edges: str) -> str:
    """Only the groups whose own comparison is significant are said to differ."""
    differing, alike = [], []
    for one in net.comparisons:
        rows = net.edges.loc[net.edges["group"] == one.group]
        if one.pvalue is not None and one.pvalue <= net.options.alpha:
            own = int(rows["supported"].sum()) if "supported" in rows else len(rows)
            kind = "supported edge" if "supported" in rows else "edge"
            differing.append(f"{one.group!r} (p = {one.pvalue:.3g}, {count(own, kind)})")
        else:
            doubt = "; its edges are exploratory" if len(rows) and not net.options.joint else ""
            alike.append(f"{one.group!r} (p = {one.pvalue:.3g}{doubt})")
    lead = (
        f"The {net.method.subject} between features differ" if net.n_edges else "Something differs"
    )
    total = edges if net.n_edges else "no pair of features stands out"
    if not differing:
        return f"{lead} among the groups ({evidence}), but in no single comparison: {total}."
    rest = f" No difference was detected in {', '.join(alike)}." if alike else ""
    return f"{lead} from {net.reference!r} in {', '.join(differing)}: {total} ({evidence}).{rest}"


def explanation(net: "Network") -> str:
    """Why the network is empty; "" if it is not."""
    if net.n_edges:
        return ""
    if net.choice.by == "n_edges" and net.options.n_edges == 0:
        return "No edges were asked for."
    if net.diagonal.any():
        changed = [net.features[j] for j in sorted(set(net.diagonal.nonzero()[1]))]
        return (
            f"Only the diagonal changed, for {listing(changed)}: {net.method.diagonal_means()}, "
            "which is not a relation between two features."
        )
    if net.test is not None and not _differs(net):
        smallest = min(group.subjects for group in net.groups)
        return (
            "The largest difference between the groups is no larger than shuffling the group "
            f"labels often gives. That does not show that the groups are alike: with {smallest:,} "
            f"subjects in the smallest group and {count(len(net.features), 'feature')}, modest "
            "changes go unseen."
        )
    return f"No pair's change is large enough to pass {net.method.symbol} = {net.lam:.3g}."


def next_steps(net: "Network") -> tuple[str, ...]:
    """What to try after an empty network; nothing otherwise."""
    if net.n_edges:
        return ()
    steps = ["See the strongest candidates with `n_edges=10`, and treat them as exploratory."]
    if len(net.features) > 20:
        steps.append(
            "Test fewer features, chosen without the group labels: a pathway with `features=`, "
            "or `most_variable=20`."
        )
    steps += net.method.next_steps(net.options)
    if not net.options.covariates:
        steps.append("Remove known batches and other nuisance variation with `covariates=`.")
    return (*steps, "Add samples, above all to the smallest group.")


def reference(net: "Network") -> str:
    """The groups, their sizes and which is the reference."""
    sizes = [
        f"{group.label!r} ({count(group.samples, 'sample')}"
        + (f" of {count(group.subjects, 'subject')})" if group.subjects != group.samples else ")")
        for group in net.groups
    ]
    given = net.options.reference is not None
    why = "" if given else ", the first label in sorted order; `reference=` changes it"
    return f"The reference is {sizes[0]}{why}. Compared with it: {', '.join(sizes[1:])}."


def sign(net: "Network") -> str:
    """What the sign of `delta` means."""
    other = repr(net.groups[1].label) if len(net.groups) == 2 else "the edge's group"
    meaning = net.method.positive_means(other)
    return f"delta is {other} minus {net.reference!r}. A positive delta means that {meaning}"


def certificate(net: "Network") -> str:
    """How exactly the problem was solved; "" where nothing was solved."""
    if net.certificate is None:
        return ""
    return (
        f"Certified optimal: the largest violation over all entries is {net.certificate.kkt:.1e} "
        f"of λ (tolerance {net.certificate.tol:g}, {net.options.dtype})."
    )


def describe_choice(
    options: Options, estimate: Estimate, comparisons: tuple[Comparison, ...] = ()
) -> Choice:
    """What set the penalty, as a keyword and as a sentence."""
    by = options.select
    if options.lam is not None:
        by, how = "lam", "was given."
    elif options.n_edges is not None:
        by, edges = "n_edges", count(options.n_edges, "edge")
        how = f"was set by asking for {edges}, which says nothing of whether they are real."
    elif by != "permutation":
        how = f"was chosen by {_SELECTORS[by]}."
    else:
        how = (
            f"was chosen so that at most {100 * options.alpha:g}% of "
            f"{len(estimate.null):,} shuffles of the group labels would give any edge."
        )
    value, curve = methods.named(options.method).state_penalty(estimate.lam), estimate.curve
    text = f"{value} {how} {estimate.remark}".rstrip()
    if comparisons and not options.joint:
        text += " Each group was compared with the reference by itself"
        if by != "lam":
            each = ", ".join(f"{one.lam:.4g} for {one.group!r}" for one in comparisons)
            text += f", with its own value: {each}"
        text += ". P-values allow for all comparisons." if estimate.test else "."
    return Choice(by, text, curve.name, curve.threshold) if curve else Choice(by, text)


def _differs(net: "Network") -> bool:
    return net.test is not None and net.test.pvalue <= net.options.alpha
