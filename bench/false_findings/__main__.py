"""The share of default fits with a finding where nothing is rewired, and the power beside it.

A finding is an edge or a significant global test. Power is the share of planted pairs found.
Nothing is timed, so JAX_COMPILATION_CACHE_DIR may be set.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np

import diffnet_jax as dn
from bench import common
from bench.false_findings import designs, values
from bench.false_findings.case import Case

METHODS = ("precision", "correlation")
# Notes that every table gets.
_ROUTINE = {"size", "ids", "text-columns", "dominant"}


def fits(case: Case, method: str, rewired: bool, runs: int) -> Iterator[dn.Network]:
    """The network of each run that was not refused. Both methods see the same tables."""
    for seed in range(runs):
        arguments = case.draw(np.random.default_rng([seed, rewired]), rewired)
        try:
            yield dn.fit(**arguments, method=method, seed=seed, progress=False)
        except dn.InputError as error:
            print(f"{case.name}, {method}, run {seed}: {error}")


def measure(case: Case, methods: list[str], runs: int, power_runs: int) -> dict[str, object]:
    row: dict[str, object] = {"data": case.name}
    acted, refused = [], 0
    for method in methods:
        found = []
        for net in fits(case, method, False, runs):
            found.append(_has_finding(net, case))
            codes = {note.code for note in net.steps} - _ROUTINE
            acted.append(bool(codes.intersection(case.codes) if case.codes else codes))
        refused += runs - len(found)
        row[f"false, {method}"] = f"{np.mean(found):.1%}" if found else ""
        if case.planted and power_runs:
            hits = sum(_hits(net, case) for net in fits(case, method, True, power_runs))
            row[f"power, {method}"] = f"{hits / power_runs / len(case.planted):.0%}"
    return row | {"acted": f"{np.mean(acted):.1%}" if acted else "", "refused": refused}


def _has_finding(net: dn.Network, case: Case) -> bool:
    significant = net.tests.loc[net.tests["pvalue"] <= net.options.alpha, "group"]
    return bool({*significant, *net.edges["group"]}.difference(case.changed))


def _hits(net: dn.Network, case: Case) -> int:
    pairs = set(map(frozenset, net.edges[["feature_a", "feature_b"]].to_numpy()))
    return len(pairs.intersection(map(frozenset, case.planted)))


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--only", default="", help="run the rows whose name matches this pattern")
    options.add_argument("--method", choices=METHODS, help="run only this method")
    options.add_argument("--runs", type=int, default=200, help="runs with nothing rewired")
    options.add_argument("--power-runs", type=int, default=50, help="runs with planted changes")
    arguments = common.start(options)
    warnings.simplefilter("ignore", dn.DiffnetWarning)
    cases = [*designs.cases(arguments.data), *values.cases(arguments.data)]
    cases = [case for case in cases if re.search(arguments.only, case.name, re.IGNORECASE)]
    methods = [arguments.method] if arguments.method else list(METHODS)
    runs, power_runs = arguments.runs, arguments.power_runs
    if arguments.quick:
        cases, runs, power_runs = cases[:1], 2, 1
    rows = (measure(case, methods, runs, power_runs) for case in cases)
    common.show(f"Findings in {runs} runs with nothing rewired; power in {power_runs}", rows)


if __name__ == "__main__":
    main()
