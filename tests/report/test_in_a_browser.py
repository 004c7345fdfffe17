"""The page's search and sort, in headless Chromium where it is installed."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of

from psqrnn import fit

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --dump-dom"""
READER = """<script>
const shown = (selector) => [...document.querySelectorAll(`#units ${selector}`)]
  .filter((node) => node.closest("tr, [data-row]").offsetHeight).map((node) => node.textContent);
const seen = [], look = () => seen.push([shown("td:first-child"), shown("svg title")]);
const buttons = [...document.querySelectorAll("th button")];
const choose = (name) => buttons.find((button) => button.textContent == name).click();
for (const name of ["yearly growth", "yearly growth", "forecast"]) { choose(name); look(); }
const search = document.querySelector("#units input");
for (search.value of ["SAO pa", "<i>", "none"]) { search.dispatchEvent(new Event("input")); look(); }
document.title = JSON.stringify(seen);
</script></body>"""


@pytest.mark.skipif(BROWSER is None, reason="needs chromium on the PATH")
def test_a_reader_finds_a_unit_and_sorts_by_growth(tmp_path):
    names = fast, negative, falling, large = ("<i>fast", "Net", "São Paulo", "large")
    y = np.array([[10], [-50], [900], [2000]]) + np.outer([5, 1, -20, 30], np.arange(10))
    page = tmp_path / "page.html"
    fit(replace(panel_of(y), units=names), "drift").report(page)
    page.write_bytes(page.read_bytes().replace(b"</body>", READER.encode()))
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", result.stdout)[1]))
    assert all(rows == charts for rows, charts in seen)
    assert [rows for rows, _ in seen] == [
        [fast, large, falling, negative],
        [falling, large, fast, negative],
        [large, falling, fast, negative],
        [falling],
        [fast],
        [],
    ]
