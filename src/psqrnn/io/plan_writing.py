"""Write a commented plan template for the user to edit, or a self-contained copy of a plan that was read.

A plan is a YAML file or mapping of named planning scenarios. A load block is a named addition to demand, such
as electric vehicles.
"""

from typing import Any

import pandas as pd
import yaml

from psqrnn.data.hierarchy import TOTAL
from psqrnn.data.split import Split
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.text import as_text
from psqrnn.models.base import Forecaster
from psqrnn.planning.driver_paths import is_weather
from psqrnn.planning.plan import PlanSpec

PLAN_FILE = "plan.yaml"
EXAMPLE_BLOCKS = ("Electric vehicles", "Rooftop solar", "Data centres")


def plan_template(split: Split, model: Forecaster) -> dict[str, str]:
    """Build a plan to edit, as file names and their text. Unedited, it gives the run's own forecast."""
    history = split.history
    economic = [name for name, weather in zip(history.drivers, is_weather(split), strict=True) if not weather]
    lines = [
        "# A plan to edit. Remove the # before a line to use it. Paths are relative to this file.",
        "scenarios:",
        "  base:",
        "    blocks: plan/blocks.csv    # yearly levels in the data's unit; negative for rooftop solar",
        "    # given: given.csv    # outside forecasts: unit, time, value, and perhaps low and high",
    ]
    if economic and model.uses_drivers:
        lines.append(
            "    # drivers: economy.csv    # yearly levels; start from the run's what_if_template.csv"
        )
    lines += ["  # high:", "  #   inherits: base"]
    if economic:
        lines.append(f"  #   drivers: {_flow({economic[0]: 0.03})}    # yearly growth")
    if history.weather:
        lines.append("  #   weather: high    # or low, or a past year")
    lines.append("  #   blocks: high_blocks.csv    # replaces the blocks of the same names")
    if economic:
        lines.append(f"# elasticities: {_flow({economic[0]: [0.2, 1.0]})}    # a value, or bounds")
    lines += ["# losses: 0.06    # of sales", "# load_factor: 0.6    # where the data have no peaks"]
    years = dict.fromkeys([split.times[0], split.times[-1]])
    rows = [(name, TOTAL, year, 0, 1, None) for name in EXAMPLE_BLOCKS for year in years]
    blocks = pd.DataFrame(rows, columns=["block", "unit", "time", "level", "chance", "load_factor"])
    return {PLAN_FILE: "\n".join(lines) + "\n", "plan/blocks.csv": _csv(blocks)}


def plan_files(spec: PlanSpec) -> dict[str, str]:
    """Copy a plan and all its tables, as file names and their text."""
    files: dict[str, str] = {}

    def with_file_names(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {str(name): with_file_names(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [with_file_names(item, key) for item in value]
        if not isinstance(value, pd.DataFrame):
            return value if value is None or type(value) is float else str(as_text(value))
        count = sum(name.startswith(f"plan/{key}") for name in files)
        name = f"plan/{key}_{count + 1}.csv" if count else f"plan/{key}.csv"
        files[name] = _csv(value)
        return name

    text = yaml.safe_dump(with_file_names(spec.source, ""), sort_keys=False, allow_unicode=True)
    return {PLAN_FILE: text, **files}


def _flow(value: dict[str, Any]) -> str:
    return yaml.safe_dump(value, default_flow_style=True, allow_unicode=True, width=10**6).strip()


def _csv(frame: pd.DataFrame) -> str:
    """Write a table as it was read. An apostrophe keeps a spreadsheet from taking a name for a formula."""

    def escaped(value: Any) -> str:
        text = as_text(value)
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) and numeral(text) is None else text

    separator = ";" if frame.attrs.get("semicolons") else ","
    return frame.map(escaped).rename(columns=escaped).to_csv(index=False, sep=separator, lineterminator="\n")
