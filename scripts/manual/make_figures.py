"""Rebuild the manual's figures, and the outputs that its pages show, by running those pages.

A page's `figures/NAME.svg` is the `NAME.svg` that its code saves, and its `figures/RUN-NAME.svg` is
`figures/NAME.svg` in the run folder RUN.
"""

import contextlib
import os
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib
from pages import PAGES, ROOT, blocks, follow, run_command

from psqrnn.report.plotting import styled


def figures(page: Path) -> dict[Path, Path]:
    """Map each figure that the page shows to the path where the page's code writes it."""
    names = re.findall(r"!\[.*?\]\(figures/(.+?)\)", page.read_text(encoding="utf-8"))
    return {page.parent / "figures" / name: Path(name.replace("-", "/figures/")) for name in names}


def rebuild(page: Path) -> None:
    lines = page.read_text(encoding="utf-8").splitlines(keepends=True)
    for block, text in reversed(follow(page, {"__name__": "notebook"})):
        lines[block.lines.start + 1 : block.lines.stop - 1] = [text]
    page.write_text("".join(lines), encoding="utf-8")
    for figure, made in figures(page).items():
        figure.parent.mkdir(exist_ok=True)
        shutil.copyfile(made, figure)


def main() -> None:
    os.environ["SOURCE_DATE_EPOCH"] = "0"  # so that an unchanged figure is an unchanged file
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), styled():
        run_command(["python", "train.py", "output_dir=readme"])
        shutil.copyfile("readme/figures/total.svg", ROOT / "docs/total.svg")
        for page in PAGES:
            if figures(page) or any(block.is_output for block in blocks(page)):
                with tempfile.TemporaryDirectory() as own, contextlib.chdir(own):
                    rebuild(page)
                print(f"Rebuilt {page.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
