"""Write scikit-learn's Wisconsin breast-cancer table as a CSV for `diffnet fit`.

    python examples/breast_cancer.py breast_cancer.csv
    diffnet fit breast_cancer.csv --group diagnosis --reference benign --out result

The data are 30 measurements of cell nuclei in 569 biopsies, by Wolberg, Street and Mangasarian.
"""

import argparse
from pathlib import Path
from typing import Any

from sklearn.datasets import load_breast_cancer


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the breast-cancer table as a CSV.")
    parser.add_argument("path", type=Path, help="the file to write")
    path: Path = parser.parse_args().path

    cancer: Any = load_breast_cancer(as_frame=True)
    table = cancer.data.copy()
    table.insert(0, "diagnosis", cancer.target_names[cancer.target])
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    print(f"Wrote {len(table)} samples to {path}.")


if __name__ == "__main__":
    main()
