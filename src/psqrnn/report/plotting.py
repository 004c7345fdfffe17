"""Render Matplotlib figures in one style, without pyplot and without changing its global settings."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager, rcsetup
from matplotlib.figure import Figure

COLOURS = ["#1f5fa8", "#d9730d", "#2a8c62", "#b5384b", "#7657a8", "#7a7a7a", "#1b9aaa", "#a68a00"]
CHINESE_FONTS = ["Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "SimHei"]
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
    "svg.fonttype": "none",  # the viewer draws the text, so it shows in any script
    "svg.hashsalt": "psqrnn",
}
Drawing = Callable[[Figure], object]


@contextmanager
def styled() -> Iterator[None]:
    """Apply our style over Matplotlib's defaults, whatever the user's matplotlibrc says."""
    defaults: dict[Any, Any] = {
        key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"
    }
    with matplotlib.rc_context({**defaults, **STYLE, "font.family": _fonts()}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def render(draw: Drawing, size: tuple[float, float] = (7, 4), kind: str = "svg") -> bytes:
    """Let `draw` fill a new figure of `size` inches, and return it as an svg or png file."""
    with styled():
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in CHINESE_FONTS if name in installed), "sans-serif"]
