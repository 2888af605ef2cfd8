"""A methods paragraph for a paper, and the works that it cites."""

from diffnet_jax._text import count
from diffnet_jax.study import wording
from diffnet_jax.study.network import Network

# The key is the citation as it stands in the text.
_WORKS = {
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Cai and Zhang, 2016": "Cai TT, Zhang A (2016). Inference for high-dimensional differential "
    "correlation matrices. Journal of Multivariate Analysis 143, 107–126.",
    "Foygel and Drton, 2010": "Foygel R, Drton M (2010). Extended Bayesian information criteria "
    "for Gaussian graphical models. Advances in Neural Information Processing Systems 23.",
    "Liu et al., 2009": "Liu H, Lafferty J, Wasserman L (2009). The nonparanormal: semiparametric "
    "estimation of high dimensional undirected graphs. Journal of Machine Learning Research 10, "
    "2295–2328.",
    "Liu et al., 2010": "Liu H, Roeder K, Wasserman L (2010). Stability approach to "
    "regularization selection (StARS) for high dimensional graphical models. Advances in Neural "
    "Information Processing Systems 23.",
    "Meinshausen and Bühlmann, 2010": "Meinshausen N, Bühlmann P (2010). Stability selection. "
    "Journal of the Royal Statistical Society B 72, 417–473.",
    "Nikahd and Motahari, 2024": "Nikahd M, Motahari SA (2024). Efficient learning of differential "
    "network in multi-source non-paranormal graphical models. arXiv:2410.02496.",
    "Pan and Mai": "Pan Y, Mai Q. Efficient computation for differential network analysis with "
    "applications to quadratic discriminant analysis.",
    "Tang et al., 2020": "Tang Z, Yu Z, Wang C (2020). A fast iterative algorithm for "
    "high-dimensional differential network. Computational Statistics 35, 95–109.",
    "Yuan et al., 2017": "Yuan H, Xi R, Chen C, Deng M (2017). Differential network analysis via "
    "lasso penalized D-trace loss. Biometrika 104, 755–770.",
}

_TRANSFORMS = {
    "normal-scores": "Each feature was replaced by the normal scores of its ranks {within} "
    "(Liu et al., 2009).",
    "kendall": "Latent correlations were estimated from Kendall's τ {within} "
    "(Nikahd and Motahari, 2024).",
    "scale": "Each feature was centred {within} and divided by its pooled standard deviation.",
    "none": "Each feature was centred {within}.",
}

_CHOICES = {
    "permutation": "was set to the {level:g}% quantile, over permutations of the group labels, of "
    "the smallest value that gives an empty estimate",
    "ebic": "was chosen by the extended BIC (Foygel and Drton, 2010)",
    "bic": "was chosen by BIC",
    "aic": "was chosen by AIC",
    "stars": "was chosen by StARS (Liu et al., 2010)",
    "stability": "was chosen by stability selection (Meinshausen and Bühlmann, 2010)",
    "cv": "was chosen by cross-validation",
    "lam": "was set by the analyst",
    "n_edges": "was set to give {edges:,} edges",
}


def paragraph(net: Network) -> str:
    """What was done, in the past tense, from the record of the run alone."""
    options = net.options
    sizes = [f"{group.label} (n = {group.subjects:,})" for group in net.groups]
    sources = net.samples["source"].nunique()
    within = "within each group" + (f" and each of {sources} sources" if sources > 1 else "")
    name = "threshold" if options.method == "correlation" else "penalty"
    choice = _CHOICES[net.choice.by].format(level=100 * (1 - options.alpha), edges=net.n_edges)
    version = next((f" {v.version}" for v in net.versions if v.library == "diffnet-jax"), "")
    sentences = [
        f"We compared the relations among {count(len(net.features), 'feature')} in "
        f"{', '.join(sizes[1:])} with those in {sizes[0]}.",
        *_preparation(net),
        _TRANSFORMS[options.transform].format(within=within),
        _estimator(net),
        f"The {name} ({wording.penalty_name(net)} = {net.lam:.3g}) {choice}.",
        _test(net),
        "P-values of single pairs were adjusted over all pairs (Benjamini and Hochberg, 1995)."
        if "qvalue" in net.edges
        else "",
        f"The analysis used diffnet-jax{version} with seed {options.seed}.",
    ]
    return " ".join(filter(None, sentences))


def references(text: str) -> list[str]:
    """The works that a paragraph cites, in alphabetical order."""
    return [work for citation, work in _WORKS.items() if citation in text]


def _preparation(net: Network) -> list[str]:
    """The steps that a reader would need to repeat the analysis, in the order they were taken."""
    dropped = "Samples" if net.options.missing == "drop-samples" else "Features"
    sentences = {
        "library-size": "Counts were scaled by library size and log-transformed.",
        "feature-list": "Features were restricted to a given list.",
        "missing": f"{dropped} with missing values were left out.",
        "impute": "Missing values were imputed by the feature's median in its group and source.",
        "most-variable": f"Up to {net.options.most_variable} features were kept, the most "
        "variable without regard to the group labels.",
        "covariates": "Covariates were regressed out.",
    }
    if net.options.missing == "impute":
        sentences["missing"] = "Features with too few values to impute were left out."
    taken = dict.fromkeys(step.code for step in net.steps)
    return [sentences[name] for name in taken if name in sentences]


def _estimator(net: Network) -> str:
    if net.options.method == "correlation":
        return (
            "The difference of the correlation matrices was estimated by entrywise "
            f"{net.options.rule} thresholding (Cai and Zhang, 2016)."
        )
    ridge = f", with a ridge of {net.options.ridge:g}" if net.options.ridge else ""
    if len(net.groups) > 2:
        return (
            "The differences of the precision matrices were estimated jointly, by minimising the "
            f"D-trace loss (Yuan et al., 2017) with the group lasso of Pan and Mai{ridge}."
        )
    return (
        "The difference of the precision matrices was estimated directly, by minimising the "
        f"lasso-penalised D-trace loss (Yuan et al., 2017; Tang et al., 2020){ridge}."
    )


def _test(net: Network) -> str:
    if net.test is None:
        return ""
    repeated = net.options.subjects or any(group.subjects < group.samples for group in net.groups)
    stopped = (
        f" Of {net.options.permutations:,} planned, the rest were left out once p could no longer "
        f"reach {net.options.alpha:g} (Besag and Clifford, 1991)."
    )
    return (
        f"The hypothesis that nothing differs was tested with "
        f"{count(len(net.null), 'permutation')} of the group labels"
        f"{', by subject' if repeated else ''} (p = {net.test.pvalue:.3g})."
        f"{stopped if len(net.null) < net.options.permutations else ''}"
    )
