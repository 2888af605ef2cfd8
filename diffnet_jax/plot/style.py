"""The colours and words that the figures and the report share, and Matplotlib housekeeping."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from diffnet_jax.study.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# Okabe and Ito's palette. Colour never stands alone: dashes and marker shapes repeat it.
POSITIVE, NEGATIVE = "#D55E00", "#0072B2"
GROUPS = ("#5B6470", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
INK, MUTED, FAINT = "#1F2933", "#5B6470", "#C5CBD3"

_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "PingFang SC",
    "Microsoft YaHei",
    "Arial Unicode MS",
)


def direction(net: Network) -> int:
    """The sign of a delta that makes the association more positive."""
    return 1 if net.options.method == "correlation" else -1


def legend(net: Network) -> tuple[str, str]:
    """What the colours POSITIVE and NEGATIVE mean."""
    if direction(net) > 0:
        return "correlation more positive (Δ > 0)", "correlation more negative (Δ < 0)"
    return "association more positive (Δ < 0)", "association more negative (Δ > 0)"


def units(net: Network) -> str:
    """What `Network.values` is measured in."""
    named = {"none": "as analysed", "scale": "scaled"}
    return named.get(net.options.transform, "normal score")


def contrast(net: Network, group: str) -> str:
    """The title of one group's difference."""
    return f"{group} − {net.reference}"


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The caller's axes, or those of a new figure, without the top and right spines."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def title(ax: "Axes", text: str) -> None:
    """Name what is drawn."""
    as_written([ax.set_title(text, fontsize="medium", color=INK)])


def nothing(ax: "Axes", text: str) -> "Axes":
    """An empty result is still a figure, so that a loop over results does not stop at it."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=MUTED)
    return ax


def as_written(texts: Iterable["Text"]) -> None:
    """Keep users' names out of the formula parser, and find a font for Chinese or Japanese."""
    from matplotlib.font_manager import fontManager

    installed = fontManager.get_font_names()
    fallbacks = [font for font in _WIDE_FONTS if font in installed]
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        if max(text.get_text(), default="") >= "\u2e80":
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
