"""The Hydra configs, shipped as `psqrnn.configs`."""

from pathlib import Path

FOLDER = Path(__file__).parent


def options(group: str) -> list[str]:
    """The names that `group=` takes."""
    return sorted(path.stem for path in (FOLDER / group).glob("*.yaml"))
