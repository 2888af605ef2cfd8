"""Install the package outside the checkout, with its required dependencies only, and run it."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from diffnet_jax.simulate import changed_entries

ROOT = Path(__file__).resolve().parents[1]
OUTPUTS = ("edges.csv", "hubs.csv", "run.json", "network.graphml", "report.html")


def requirement(source: str, folder: Path) -> str:
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    build = [sys.executable, "-m", "build", f"--{source}", "--outdir", folder / "dist", ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    return str(next((folder / "dist").iterdir()))


def write_table(path: Path) -> None:
    lines = ["group," + ",".join(f"gene{j}" for j in range(10))]
    for label, rows in zip("ab", changed_entries(10, 500, edges=2).samples, strict=True):
        lines += [",".join([label, *map(str, row)]) for row in rows]
    path.write_text("\n".join(lines))


def check(source: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scripts = folder / "env" / "bin"
        venv.create(scripts.parent, with_pip=True)
        install = [scripts / "pip", "install", "-q", "--no-compile", requirement(source, folder)]
        subprocess.run(install, check=True, cwd=folder)
        write_table(folder / "table.csv")
        command = [scripts / "diffnet", "fit", "table.csv", "--group", "group", "--out", "result"]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        missing = [output for output in OUTPUTS if not (folder / "result" / output).exists()]
        if missing or len((folder / "result" / "edges.csv").read_text().splitlines()) < 2:
            sys.exit(f"The {source} install found no edge or did not write {missing}.")
    print(f"The {source} install runs the main job.")


for source in sys.argv[1:]:
    check(source)
