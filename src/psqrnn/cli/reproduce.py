"""The `psqrnn reproduce` command, which recomputes the papers' tables and figures."""

import textwrap
from collections import Counter
from importlib import import_module
from pathlib import Path

from psqrnn.cli.compose import compose_config
from psqrnn.job import Job
from psqrnn.papers import PAPERS
from psqrnn.papers.claims import RULE, claims_tally
from psqrnn.papers.comparison import tally
from psqrnn.papers.writing import PAGE, as_text, write_reproductions
from psqrnn.utils import checks
from psqrnn.utils.files import check_free, new_folder_name


def reproduce(names: list[str], output_dir: Path | None, overwrite: bool) -> None:
    """Reproduce the named papers, or all, and write them to one folder."""
    chosen = dict.fromkeys(checks.choice("paper", name, PAPERS) for name in names or PAPERS)
    folder = output_dir or new_folder_name("papers")
    check_free(folder, overwrite)
    print(textwrap.fill(RULE, 100), end="\n\n")
    papers = []
    for name in chosen:
        paper = import_module(f"psqrnn.papers.{name}.reproduction").reproduce(experiment)
        print(as_text(paper), end="\n\n", flush=True)
        papers.append(paper)
    write_reproductions(papers, folder, overwrite)
    if len(papers) > 1:
        print(f"Claims: {claims_tally(claim for paper in papers for claim in paper.claims)}.")
        print(f"Printed values: {tally(sum((paper.verdicts() for paper in papers), Counter()))}.")
    print(f"Written to {folder}; open {folder / PAGE}")


def experiment(name: str, *overrides: str) -> Job:
    """Build the job of configs/experiment/<name>.yaml. Hydra's state is global, so use one thread only."""
    return Job.from_config(compose_config(f"experiment={name}", *overrides))
