"""A precision network: choose λ, solve, and insist on the certificate."""

from dataclasses import dataclass, replace

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, PRNGKeyArray

from diffnet_jax import selection
from diffnet_jax._text import count
from diffnet_jax.errors import SolverError
from diffnet_jax.notes import RunLog
from diffnet_jax.problem import Problem
from diffnet_jax.resampling import Cohort
from diffnet_jax.resampling.duration import shuffle_seconds
from diffnet_jax.solvers.certificate import default_tol
from diffnet_jax.solvers.lambda_max import lambda_max
from diffnet_jax.solvers.solution import Status
from diffnet_jax.solvers.solve import Solver
from diffnet_jax.study.edge_count import with_edges
from diffnet_jax.study.estimate import CONFIDENCE_COLUMNS, Estimate
from diffnet_jax.study.points import PATH_LENGTH, Point, Solving, trace
from diffnet_jax.study.progress import bar
from diffnet_jax.study.records import Certificate, Choice, GlobalTest, Options, Selector
from diffnet_jax.study.wording import describe_choice

# The recorded path goes at least this far below the largest λ, to show what came closest.
_GLIMPSE = 0.9
_GLIMPSED_EDGES = 60


@dataclass(frozen=True)
class Precision:
    """One run of the precision method."""

    cohort: Cohort
    problem: Problem
    options: Options
    solver: Solver
    mesh: Mesh | None
    log: RunLog
    shown: bool | None

    def estimate(self, key: PRNGKeyArray) -> Estimate:
        options = self.options
        tested = self._select("permutation", key) if options.permutations else None
        selected = None
        if options.lam is None and options.n_edges is None:
            by_test = options.select == "permutation"
            selected = tested if by_test else self._select(options.select, key)
        known = tested or selected
        top = known.lambda_max if known else float(lambda_max(self.problem, mesh=self.mesh))

        tol = options.tol or default_tol(self.problem.dtype)
        with bar("Solving", self.shown):
            solving = Solving(self.problem, self.solver, tol, self.mesh)
            point, others, remark = self._solve(solving, selected, top)
        edges = point.rows != point.cols
        rows, cols, delta = point.rows[edges], point.cols[edges], point.values[:, edges]
        diagonal = np.zeros(self.problem.shape[:2])
        diagonal[:, point.rows[~edges]] = point.values[:, ~edges]

        columns = self._confidence(rows, cols) if options.confidence else {}
        if selected is not None and selected.frequency is not None:
            frequency = np.broadcast_to(selected.frequency.at(rows, cols), delta.shape)
            columns = {"frequency": frequency, **columns}
        null = np.empty(0) if tested is None or tested.null is None else tested.null
        by, text = describe_choice(options, point.lam, len(null))
        choice = Choice(by, text + remark)
        if selected is not None and selected.curve is not None:
            choice = replace(choice, score=selected.criterion, threshold=selected.threshold)
        test = None
        if tested is not None and tested.pvalue is not None:
            test = GlobalTest(
                "Largest difference between the groups (λ max)", top, tested.pvalue, len(null)
            )
        return Estimate(
            rows=rows,
            cols=cols,
            delta=delta,
            priority=np.abs(delta),
            columns=columns,
            diagonal=diagonal,
            lam=point.lam,
            choice=choice,
            trace=trace([*others, point], point),
            certificate=Certificate(point.status.name, point.kkt, tol, point.iterations),
            test=test,
            null=null,
            lams=selected.lams if selected else None,
            scores=selected.curve if selected else None,
        )

    def _select(self, method: Selector, key: PRNGKeyArray) -> selection.Selection:
        title = "Shuffling labels" if method == "permutation" else f"Choosing λ ({method})"
        shuffles = self.options.permutations if method == "permutation" else 0
        with bar(title, self.shown, shuffle_seconds(self.cohort, shuffles, self.mesh)) as progress:
            result = selection.choose(
                method,
                key,
                self.cohort,
                permutations=self.options.permutations,
                alpha=self.options.alpha,
                solver=self.solver,
                mesh=self.mesh,
                progress=progress,
            )
        for flag in result.flags:
            # An empty network by permutation is a finding, which the summary explains.
            if (method, flag.code) != ("permutation", "empty"):
                self.log.add(flag)
        return result

    def _solve(
        self, solving: Solving, selected: selection.Selection | None, top: float
    ) -> tuple[Point, list[Point], str]:
        """The certified answer, other points of the path, and a remark on how it was found."""
        wanted = self.options.n_edges
        if wanted is not None:
            point, others, why_not, exact = with_edges(solving, wanted, top)
            _insist(point, others)
            if why_not:
                self.log.warn(
                    "edge-count",
                    f"Returned {count(point.n_edges, 'edge')}, not the {wanted:,} asked for. "
                    + why_not,
                )
            return point, others, " It was read off the exact path." if exact else ""
        lam = selected.lam if selected else self.options.lam
        assert lam is not None
        lams = _grid(top, lam)
        points = solving.along(lams, most=_GLIMPSED_EDGES if lam >= top else None)
        point = points[int(np.flatnonzero(lams == lam)[-1])]
        safer = [other for other in points if other.certified and top > other.lam > lam]
        if selected and point.status == Status.UNBOUNDED and safer:
            self.log.warn(
                "unbounded",
                f"The objective has no minimum at the selected λ = {lam:.3g}, as happens with few "
                f"samples or collinear features, so the stricter {safer[-1].lam:.3g} was used. "
                "`ridge=0.1` gives it a minimum at every λ.",
            )
            return safer[-1], points, " It was then raised until the objective had a minimum."
        _insist(point, points)
        return point, points, ""

    def _confidence(
        self, rows: np.ndarray, cols: np.ndarray
    ) -> dict[str, Float[np.ndarray, "blocks edges"]]:
        from diffnet_jax.inference import edge_confidence

        with bar("Testing each pair", self.shown):
            sure = edge_confidence(self.cohort, rows, cols)
        self.log.add(*sure.flags)
        return {name: getattr(sure, name) for name in CONFIDENCE_COLUMNS} if sure.available else {}


def _grid(top: float, lam: float) -> Float[np.ndarray, " lams"]:
    """Falling values of λ that include `lam`: one solve gives both the answer and its path."""
    if lam <= _GLIMPSE * top:
        return np.linspace(top, lam, PATH_LENGTH)
    return np.sort(np.append(np.linspace(top, _GLIMPSE * top, PATH_LENGTH - 1), lam))[::-1].copy()


def _insist(point: Point, others: list[Point]) -> None:
    if point.certified:
        return
    solved = [other.lam for other in others if other.certified and other.n_edges]
    # Rounded up, so that the advice is never below what was solved.
    larger = f"`lam={min(solved) * 1.001:.4g}` or " if solved else ""
    advice = f" Try {larger}`ridge=0.1`." if point.status != Status.NONFINITE else ""
    raise SolverError(
        f"No certified network at λ = {point.lam:.4g} ({point.status.name}). "
        f"{point.status.remedy}{advice}"
    )
