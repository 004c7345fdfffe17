"""Run a study: plan its fits, launch those that are not saved yet, and gather their forecasts."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from psqrnn.data.split import Split
from psqrnn.evaluation import ablations, scoring
from psqrnn.evaluation.protocol import outcomes, with_outcomes
from psqrnn.models.base import Forecaster, ignores_seed
from psqrnn.studies.fits import Fit, StudyJob
from psqrnn.studies.inputs import GIVEN, DataSet, ModelSpec, naming
from psqrnn.studies.provenance import (
    Sources,
    check_sources,
    hash_bytes,
    hash_sources,
    hash_with_code,
    versions,
)
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, counted, listing, reason
from psqrnn.utils.notes import Note

FITS = "fits"  # the folder that holds a file for each finished fit
RUN_KEYS = ["dataset", "model", "seed"]
# A launcher yields each job's position in the list, its value, and its error if it failed as a whole.
Outcomes = Generator[tuple[int, Any, str | None], None, None]
Launch = Callable[[Sequence[StudyJob]], Outcomes]


@dataclass(eq=False)
class SeedRun:
    """One model with one seed on one data set. Its lists have an entry for each origin."""

    dataset: str
    model: str
    seed: int
    job: StudyJob
    results: list[Fit | str | None] = field(default_factory=list)  # a fit, why it failed, or None until then

    def __str__(self) -> str:
        return f"{self.model} on {self.dataset} with seed {self.seed}"

    @property
    def pending(self) -> list[int]:
        return [number for number, result in enumerate(self.results) if result is None]

    @property
    def fits(self) -> list[Fit]:
        return [result for result in self.results if isinstance(result, Fit)]

    @property
    def errors(self) -> dict[int, str]:
        """The cause of each failure, by origin."""
        pairs = zip(self.job.splits, self.results, strict=True)
        return {split.origin: result for split, result in pairs if isinstance(result, str)}

    def remaining_job(self) -> StudyJob:
        splits, files = self.job.splits, self.job.files
        return replace(
            self.job, splits=[splits[n] for n in self.pending], files=[files[n] for n in self.pending]
        )


class Plan:
    """All the fits of a study. With a `folder`, each has a file that is named by a hash of its inputs.

    Attributes:
        seeds: The seeds of each model; only the first for a model that ignores the seed.
        cells: For each data set, the cells that every model must forecast, with their outcomes.
        sources: The user's Python files that each model depends on, with their hashes.
    """

    def __init__(
        self, datasets: dict[str, DataSet], specs: dict[str, ModelSpec], seeds: list[int], folder: Path | None
    ) -> None:
        self.folder = folder
        self.runs: list[SeedRun] = []
        self.notes: list[Note] = []
        self.models: dict[str, Forecaster] = {}  # as built for the first seed
        self.seeds: dict[str, list[int]] = {}
        self.seedless: set[str] = set()
        self.cells: dict[str, pd.DataFrame] = {}
        self.sources: dict[str, Sources] = {}
        self._hashes: dict[tuple[str, int], str] = {}
        checks.whole(
            "the number of jobs in a study", len(datasets) * len(specs) * len(seeds), 1, limits.MAX_JOBS
        )
        for label, spec in specs.items():
            with naming(f"model {label}"):
                self._add_model(label, spec, seeds)
        for label, dataset in datasets.items():
            with naming(f"data set {label}"):
                self._add_dataset(label, dataset, specs)

    def _add_model(self, label: str, spec: ModelSpec, seeds: list[int]) -> None:
        self.models[label] = first = spec.build(seeds[0])
        if ignores_seed(first):
            self.seedless.add(label)
        self.seeds[label] = seeds[:1] if label in self.seedless else seeds
        for seed in self.seeds[label]:
            trainer = replace(spec.trainer, seed=0 if label in self.seedless else seed, progress=True)
            model = first if seed == seeds[0] else spec.build(seed)
            self._hashes[label, seed], files = hash_with_code([model, trainer, spec.calibrate, spec.fallback])
            self.sources[label] = hash_sources(files)
        check_sources(self.sources[label])  # this process has the code, so a later edit cannot affect it

    def _add_dataset(self, name: str, dataset: DataSet, specs: dict[str, ModelSpec]) -> None:
        panel, notes = dataset.panel, dataset.findings()
        wrapped = [spec.wrap(self.models[label], panel) for label, spec in specs.items()]
        splits = dataset.protocol.splits(panel, wrapped, notes)
        self.cells[name] = pd.concat([outcomes(panel, split) for split in splits], ignore_index=True)
        if dataset.given_total:
            message = "The models were given the true total, which no forecaster knows"
            notes.append(Note("upper_bound", message))
        self.notes += [note.replaced(message=f"{name}: {note.message}") for note in notes]
        for label, spec in specs.items():
            visible = [ablations.without(split, spec.without) for split in splits]
            self._check_ablation(name, label, spec.without, dataset, splits)
            truth = panel if dataset.given_total and GIVEN not in spec.without else None
            data = [_hash_split(split) + ("" if truth is None else truth.digest()) for split in visible]
            for seed in self.seeds[label]:
                names = [hash_bytes([(self._hashes[label, seed] + each).encode()])[:24] for each in data]
                files = [
                    None if self.folder is None else self.folder / FITS / f"{each}.json" for each in names
                ]
                job = StudyJob(
                    spec, seed, visible, files, truth, versions(), list(sys.path), self.sources[label]
                )
                self.runs.append(SeedRun(name, label, seed, job, [None] * len(splits)))

    def _check_ablation(
        self, name: str, label: str, without: Sequence[str], dataset: DataSet, splits: list[Split]
    ) -> None:
        """Warn of a removal that removes nothing, since equal scores would look like a finding."""
        for kind in without:
            if kind == GIVEN:
                changed = dataset.given_total
            else:
                changed = any(
                    _hash_split(ablations.without(each, [kind])) != _hash_split(each) for each in splits
                )
            if not changed:
                message = f"{label} on {name}: without={kind} removes nothing, as the models get none"
                fix = f"do not read its scores as a test of {kind}"
                self.notes.append(Note.warning("nothing_removed", message, fix))

    def reuse_saved_fits(self, refit: list[str]) -> None:
        """Load the fits that are saved, after deleting those of the models in `refit`."""
        for run in self.runs:
            for file in filter(None, run.job.files if run.model in refit else []):
                file.unlink(missing_ok=True)
        for run in self.runs:
            run.results = list(map(Fit.load, run.job.files))
        if older := dict.fromkeys(
            run.model for run in self.runs if any(fit.versions != versions() for fit in run.fits)
        ):
            message = f"saved fits of {listing(older)} come from another version of psqrnn or its libraries"
            fix = "to fit models again, set overwrite to true or to a list of their labels"
            self.notes.append(Note.warning("fits_from_other_version", message, fix))

    def launch(self, launcher: Launch, announce: Callable[[str], None], progress_bar: bool) -> None:
        """Make the fits that are still missing. One that fails does not stop the others."""
        waiting = [run for run in self.runs if run.pending]
        # Start the jobs that are probably slowest first, so that the workers finish together.
        waiting.sort(key=lambda run: (run.model in self.seedless, -len(self.cells[run.dataset])))
        missing, saved = sum(len(run.pending) for run in waiting), sum(len(run.fits) for run in self.runs)
        announce(
            f"{counted(missing, 'fit')} to make" + (f", and {saved:,} already finished" if saved else "")
        )
        if not waiting:
            return
        bar = tqdm(
            total=missing, desc="study", unit="fit", leave=False, disable=None if progress_bar else True
        )
        with bar, closing(launcher([run.remaining_job() for run in waiting])) as ended:
            for count, (number, results, error) in enumerate(ended, 1):
                run = waiting[number]
                bar.update(len(run.pending))
                if error is not None:  # a job that was killed may have saved some of its fits
                    results = [Fit.load(run.job.files[position]) or error for position in run.pending]
                for position, result in zip(run.pending, results, strict=True):
                    run.results[position] = result
                causes = list(run.errors.values())
                outcome = f"{counted(len(causes), 'fit')} failed: {causes[0]}" if causes else "finished"
                announce(f"[{count}/{len(waiting)}] {run}: {outcome}")

    def failures(self) -> pd.DataFrame:
        rows = [
            (run.dataset, run.model, run.seed, *failure)
            for run in self.runs
            for failure in run.errors.items()
        ]
        return pd.DataFrame(rows, columns=[*RUN_KEYS, "origin", "error"])

    def gather(self) -> tuple[pd.DataFrame, list[Note]]:
        """Return the forecasts of every run that has all of its data set's cells, and the study's notes."""
        tables, notes = [], list(self.notes)
        for run in self.runs:
            if run.errors:
                continue
            table = pd.concat([fit.forecasts for fit in run.fits], ignore_index=True)
            table = with_outcomes(table, self.cells[run.dataset])
            if "q0.5" in table and table["q0.5"].isna().any():
                table = table.drop(columns=scoring.QUANTILES)
                message = f"{run} has quantiles at only some origins, so they are not scored"
                notes.append(Note.warning("quantiles_incomplete", message, "use later origins"))
            tables.append(table.assign(dataset=run.dataset, model=run.model, seed=run.seed))
        if failed := [run for run in self.runs if run.errors]:
            origin, cause = next(iter(failed[0].errors.items()))
            first = f"{failed[0]} at origin {origin}: {cause}"
            if not tables:
                raise PsqrnnError(f"no model could be fitted at all origins; the first to fail was {first}")
            count = counted(sum(len(run.errors) for run in failed), "fit")
            message = f"{count} failed, so these are not scored: {listing(failed, 3)}. The first was {first}"
            notes.append(Note.warning("fits_failed", message, "the table of failures has every cause"))
        forecasts = pd.concat(tables, ignore_index=True)
        marks = {"fallback": forecasts["fallback"].fillna("")} if "fallback" in forecasts else {}
        forecasts = forecasts.reindex(columns=[*RUN_KEYS, *scoring.COLUMNS]).assign(**marks)
        return forecasts, [*notes, *_fallback_notes(forecasts), *self._notes_of_fits()]

    def _notes_of_fits(self) -> list[Note]:
        """Keep the first note of each kind for each model and data set, since most recur in every fit."""
        kinds: dict[tuple[str, ...], list[Note]] = {}
        for run in self.runs:
            for split, fit in zip(run.job.splits, run.results, strict=True):
                for note in fit.notes if isinstance(fit, Fit) else []:
                    message = f"{run.model} on {run.dataset} at origin {split.origin}: {note.message}"
                    kinds.setdefault((run.dataset, run.model, note.code), []).append(
                        note.replaced(message=message)
                    )
        return [
            first.replaced(message=f"{first.message} (and {len(rest)} more like this)") if rest else first
            for first, *rest in kinds.values()
        ]


def _fallback_notes(forecasts: pd.DataFrame) -> list[Note]:
    """Warn of each model whose scores are partly those of its fallback."""
    if "fallback" not in forecasts:
        return []
    notes = []
    for (dataset, model), marks in forecasts.groupby(["dataset", "model"], sort=False)["fallback"]:
        if count := int((marks != "").sum()):
            message = (
                f"{model} on {dataset}: {count:,} of its {len(marks):,} scored forecasts come from the "
                "fallback, because the model does not suit those series"
            )
            fix = "the forecasts' column fallback marks them; fallback=omit leaves them out for all models"
            notes.append(Note.warning("fallback_scored", message, fix))
    return notes


def in_this_process(jobs: Sequence[StudyJob]) -> Outcomes:
    """Launch the jobs one after another."""
    for number, job in enumerate(jobs):
        yield _attempt(number, job)


def with_joblib(jobs: Sequence[StudyJob], n_jobs: int) -> Outcomes:
    """Launch the jobs in joblib's workers, which can also run a model that was defined in a notebook."""
    from joblib import Parallel, delayed

    # joblib reuses its workers, with the modules that they imported, unless their initializer changes.
    fresh = {"initializer": len, "initargs": (sorted({each for job in jobs for each in job.sources}),)}
    workers = Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **fresh)
    yield from workers(delayed(_attempt)(number, job) for number, job in enumerate(jobs))


def _attempt(number: int, job: StudyJob) -> tuple[int, Any, str | None]:
    try:
        return number, job(), None
    except Exception as error:
        return number, None, reason(error)


def _hash_split(split: Split) -> str:
    ahead = [
        b"" if values is None else values.tobytes()
        for values in (split.future, split.so_far, split.weather_so_far)
    ]
    settings = repr((split.history.digest(), split.history.trimmed, split.horizon, split.scenario))
    return hash_bytes([settings.encode(), *ahead])
