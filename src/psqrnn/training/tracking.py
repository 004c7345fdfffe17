"""Write training curves for TensorBoard. `Trainer.callback` sends the same curves to any other tracker."""

from contextlib import suppress
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from psqrnn.utils.errors import PsqrnnError, reason

CURVES = ("objective", "holdout", "epsilon")  # the columns that are drawn, where a fit records them


def checked_log_folder(name: str, folder: Any) -> Path:
    """Validate the setting `tensorboard`, and that the package is installed, before any training."""
    if not isinstance(folder, str | Path) or not str(folder):
        raise PsqrnnError(f"{name} must name a folder for the logs, as in {name}=runs, not {folder!r}")
    if find_spec("tensorboard") is None:
        raise PsqrnnError(f"{name} needs the tensorboard package; run: pip install 'psqrnn[tensorboard]'")
    return Path(folder).expanduser().absolute()


def write_tensorboard(folder: Path, label: str, curves: pd.DataFrame) -> None:
    """Write one fit's curves as a TensorBoard run of its own, with a scalar for each curve and restart."""
    from torch.utils.tensorboard import SummaryWriter

    try:
        with SummaryWriter(_new_folder(folder / label)) as writer:
            for name in curves.columns.intersection(list(CURVES)):
                for restart, step, value in curves[["restart", "step", name]].dropna().to_numpy():
                    writer.add_scalar(f"{name}/restart_{restart:.0f}", value, int(step))
    except OSError as error:
        raise PsqrnnError(f"trainer.tensorboard cannot be written: {reason(error)}") from error


def _new_folder(path: Path) -> Path:
    """Make the folder, or one with a number added if it exists, so that two fits never share their curves."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        with suppress(FileExistsError):
            (new := path if number == 1 else path.with_name(f"{path.name}_{number}")).mkdir()
            break
    return new
