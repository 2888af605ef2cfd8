"""Draw the pictures in this folder: python docs/images/make.py FOLDER/tcga_brca.csv.gz

bench/DATA.md says where the table is published. The screenshot needs Chromium on PATH.
"""

import argparse
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from playwright.sync_api import sync_playwright

import diffnet_jax as dn

HERE = Path(__file__).parent


def figures(net: dn.Network) -> None:
    figure = plt.figure(figsize=(13, 9.5), layout="constrained")
    upper, lower = figure.subfigures(2, 1, height_ratios=(3, 2))
    network, heatmap = upper.subplots(1, 2, width_ratios=(4, 3))
    scatter, path, selection = lower.subplots(1, 3, width_ratios=(3, 4, 4))
    dn.plot.network(net, ax=network)
    dn.plot.heatmap(net, ax=heatmap)
    dn.plot.scatter(net, *net.edges.loc[0, ["feature_a", "feature_b"]], ax=scatter)
    dn.plot.path(net, ax=path)
    dn.plot.selection(net, ax=selection)
    figure.savefig(HERE / "figures.png", dpi=110)


def screenshot(net: dn.Network) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(
            offline=True, viewport={"width": 1240, "height": 1200}, device_scale_factor=1.5
        )
        page.set_content(dn.plot.report(net))
        bottom = page.locator(".explorer").evaluate("box => box.getBoundingClientRect().bottom")
        clip = {"x": 0, "y": 0, "width": 1240, "height": bottom + 20}
        page.screenshot(path=HERE / "report.png", clip=clip)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("table", type=Path)
    table = pd.read_csv(options.parse_args().table)
    table["group"] = table["group"].replace({"Luminal_A": "Luminal A", "Basal_like": "Basal-like"})
    net = dn.fit(table, "group", reference="Luminal A", sources="source", subjects="sample")
    figures(net)
    screenshot(net)


if __name__ == "__main__":
    main()
