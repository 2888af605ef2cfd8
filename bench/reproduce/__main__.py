"""Reproduce the papers. An interrupted run resumes; `!` marks a gap over three standard errors."""

import importlib
import pkgutil
from pathlib import Path

from bench import common
from bench.reproduce.harness import Run

HERE = Path(__file__).parent
PAPERS = [
    module.name
    for module in pkgutil.iter_modules([str(HERE)])
    if module.name != "harness" and not module.name.startswith("_")
]


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; default: all")
    options.add_argument("--only", nargs="+", metavar="ITEM", help="only these tables or figures")
    options.add_argument("--replicates", type=int, help="instead of each item's own number")
    options.add_argument("--fresh", action="store_true", help="replace saved replicates")
    options.add_argument("--out", type=Path, default=HERE.parent / "results", help="results folder")
    arguments = common.start(options)
    if unknown := set(arguments.papers) - set(PAPERS):
        options.error(f"no paper {', '.join(sorted(unknown))}; choose from {', '.join(PAPERS)}")
    if arguments.replicates is not None and arguments.replicates < 1:
        options.error("--replicates must be at least 1")

    items = {
        paper: importlib.import_module(f"bench.reproduce.{paper}").ITEMS
        for paper in arguments.papers or PAPERS
    }
    names = sorted({name for of_paper in items.values() for name in of_paper})
    if unknown := set(arguments.only or []) - set(names):
        options.error(f"no item {', '.join(sorted(unknown))}; choose from {', '.join(names)}")

    root = arguments.out / "quick" if arguments.quick else arguments.out
    for paper, of_paper in items.items():
        run = Run(
            root / paper, arguments.quick, arguments.data, arguments.replicates, arguments.fresh
        )
        for name, item in of_paper.items():
            if name in (arguments.only or names):
                print(f"\n## {paper}: {name}", flush=True)
                item(run)


if __name__ == "__main__":
    main()
