"""Find the benchmarks' data in the folder that PSQRNN_EXTERNAL_DATA names."""

import os
from pathlib import Path

from psqrnn import PsqrnnError


def data_file(name: str) -> Path:
    if not (folder := os.environ.get("PSQRNN_EXTERNAL_DATA")):
        raise PsqrnnError("set PSQRNN_EXTERNAL_DATA to the folder of benchmark data; see docs/benchmarks.md")
    if not (path := Path(folder) / name).is_file():
        raise PsqrnnError(f"{path} is missing; docs/benchmarks.md says what PSQRNN_EXTERNAL_DATA must hold")
    return path
