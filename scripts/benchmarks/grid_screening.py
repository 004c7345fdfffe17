"""Measure how often screening a grid finds the winner of the exhaustive search, and what it saves.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/grid_screening.py

The 96 points of `grid=full` are fitted in full once for each panel and criterion, and every network is
recorded at the end of each annealing stage. The library's own screening is then replayed on those records,
with each of the five restarts as the first. Cost is the number of solver steps.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import torch
from annual_networks import panels
from omegaconf import OmegaConf
from torch import Tensor

import psqrnn
from psqrnn.report.tables import to_markdown
from psqrnn.training import parallel, search, selection
from psqrnn.training.annealing import Annealing, Solution, joined

CONFIGS = Path(__file__).parents[2] / "configs" / "grid"
SCHEMES = {
    "successive halving": search.ROUNDS,
    "one full restart, then the best quarter": (search.Round(1, 5, 1 / 4, 4),),
}
RESTARTS, STAGES = psqrnn.Trainer().restarts, len(psqrnn.Trainer().epsilons)


def record(
    panel: psqrnn.Panel, criterion: str
) -> tuple[search.Search, list[search.Point], list[list[Solution]]]:
    """Run the exhaustive search. Return it, its points, and each point's solution after each stage."""
    batches: list[list[Solution]] = []
    calls: list[tuple[search.Search, list[search.Point]]] = []

    class Recording(Annealing):
        stages: list[Solution] | None = None

        def _move_to(self, stage: Tensor) -> int:
            now = self.solution()._replace(history=self.history()[:, :0], objective=self.objective.clone())
            now.objective[self.active] = self.batch(self.theta)
            if self.stages is None:
                self.stages = [Solution(*(part.clone() for part in now)) for _ in range(STAGES)]
                batches.append(self.stages)
            for network, current in zip(self.active, self.stage, strict=True):
                for kept, part in zip(self.stages[current], now, strict=True):
                    kept[network] = part[network]
            return super()._move_to(stage)

    class Noting(search.Search):
        def _screened(self, points: list[search.Point], held: Tensor | None) -> Any:
            calls.append((self, points))
            with patch("psqrnn.training.trainer.Annealing", Recording):
                return super()._screened(points, held)

    files = (
        OmegaConf.to_container(OmegaConf.load(CONFIGS / f"{name}.yaml")) for name in ("penalties", "full")
    )
    grid = {key: values for file in files for key, values in file.items() if key != "defaults"}
    trainer = psqrnn.Trainer(grid=grid, screen=False, selection=criterion, device="cpu")
    with patch("psqrnn.models.pooled.base.Search", Noting), parallel.serial():
        psqrnn.fit(panel, "psqrnn", scenario=1, calibrate=False, trainer=trainer)
    networks = [
        [Solution(*(part[[index]] for part in stage)) for stage in stages]
        for stages in batches
        for index in range(len(stages[0].theta))
    ]
    by_point = [networks[start : start + RESTARTS] for start in range(0, len(networks), RESTARTS)]
    return *calls[0], [[joined(stage) for stage in zip(*each, strict=True)] for each in by_point]


def replays(panel: psqrnn.Panel, criterion: str) -> Iterator[dict[str, Any]]:
    """Yield the outcome of each scheme, with each restart as the first."""
    exhaustive, points, records = record(panel, criterion)
    held = selection.latest_slots(exhaustive.rows) if criterion == "holdout" else None

    def replay(first: int, screen: bool) -> tuple[pd.DataFrame, int]:
        steps = []

        class Replay(search.Search):
            def _solutions(self, chosen: list[search.Point], *rest: Any) -> list[Solution]:
                restarts = (first + torch.arange(self.trainer.restarts)) % RESTARTS
                found = [records[points.index(point)][len(self.trainer.epsilons) - 1] for point in chosen]
                steps.extend(int(each.steps[restarts].sum()) for each in found)
                return [Solution(*(part[restarts] for part in each)) for each in found]

        trainer = replace(exhaustive.trainer, screen=screen)
        return Replay(trainer, exhaustive.rows, exhaustive.loss, None)._screened(points, held)[0], sum(steps)

    whole, all_steps = replay(0, screen=False)
    for scheme, rounds in SCHEMES.items():
        for first in range(RESTARTS):
            with patch.object(search, "ROUNDS", rounds):
                table, steps = replay(first, screen=True)
            best, chosen = whole[criterion].iloc[0], whole[criterion][table.index[0]]
            excess = chosen / best - 1 if criterion == "holdout" else chosen - best
            found = table.index[0] == whole.index[0]
            yield {
                "scheme": scheme,
                "criterion": criterion,
                "found": found,
                "excess": excess,
                "cost": steps / all_steps,
            }


def main() -> None:
    data = dict(panels())
    china, states = data["China"], data["US states"]
    rows = [
        row
        for panel in (china.between(2000, 2018), states.select(list(states.units[::3])))
        for criterion in ("holdout", "bic")
        for row in replays(panel, criterion)
    ]
    columns = {
        "replays": ("found", "size"),
        "winner found": ("found", "sum"),
        "largest excess": ("excess", "max"),
        "share of the exhaustive steps": ("cost", "mean"),
    }
    print(
        to_markdown(pd.DataFrame(rows).groupby(["criterion", "scheme"]).agg(**columns).round(3).reset_index())
    )


if __name__ == "__main__":
    main()
