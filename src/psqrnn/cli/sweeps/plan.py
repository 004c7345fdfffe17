"""From a sweep's words to its jobs. All are composed first, so a slip is refused before any runs."""

import math
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from psqrnn import checks, limits
from psqrnn.cli.compose import Request
from psqrnn.cli.overrides import ALIASES, TEXTS, command_line, parse_override
from psqrnn.cli.sweeps.job import SweepJob
from psqrnn.cli.typed import items, unquoted
from psqrnn.errors import PsqrnnError
from psqrnn.files import exists

ABSENT = object()


class Plan:
    """Every combination of the listed values, the last key changing fastest."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._expand(request.words)
        sweeper = request.plain(self.first, "sweeper")
        if not sweeper["_target_"].endswith(".BasicSweeper"):
            raise PsqrnnError("only Hydra's basic sweeper is supported; list the values, as in seed=0,1")
        batch = sweeper["max_batch_size"]
        self.at_once = (
            limits.MAX_JOBS if batch is None else checks.whole("hydra.sweeper.max_batch_size", batch)
        )
        if params := sweeper["params"]:
            self._expand([*(f"{key}={values}" for key, values in params.items()), *request.words])
        named = request.plain(self.first)["output_dir"]
        self.output_dir = None if named is None else Path(str(named)).expanduser()

    def launcher(self, folder: Path) -> dict[str, Any]:
        """The settings under hydra.launcher."""
        self.first.output_dir = str(folder).replace("${", r"\${")
        return self.request.plain(self.first, "launcher")

    def jobs(self, folder: Path, command: str, launched: int) -> list[SweepJob]:
        combinations = list(map(self._used, product(*self.choices.values())))
        jobs = []
        for number, words in enumerate(combinations):
            config = self.request.compose(words, number) if number else self.first
            values = {_key(word): unquoted(word.partition("=")[2]) for word in words}
            own = [
                w for w in words if _key(w) not in ("output_dir", "launcher") and not w.startswith("hydra")
            ]
            status = {"launched": launched, "command": command, "jobs": len(combinations)}
            jobs.append(
                SweepJob(
                    number,
                    folder,
                    self.request.plain(config) | {"output_dir": None, "overwrite": False},
                    command_line("train", [*own, *self.request.flags]),
                    status | {"settings": {key: values.get(key, "") for key in self.swept}},
                    self.request.folders,
                    self.request.plain(config, "job")["env_set"],
                )
            )
        return jobs

    def _expand(self, words: list[str]) -> None:
        self.choices = {_key(word): _choices(word) for word in words}
        self.swept = [key for key, choices in self.choices.items() if len(choices) > 1]
        _check_count(math.prod(map(len, self.choices.values())))
        if shared := [key for key in self.swept if key == "launcher" or key.startswith("hydra")]:
            raise PsqrnnError(f"{shared[0]} serves the whole sweep; give it one value")
        self.unused = self._unused_settings()
        self.first = self.request.compose(self._used(choices[0] for choices in self.choices.values()))

    def _unused_settings(self) -> dict[str, set[str]]:
        """For each swept model, the typed settings that it lacks and another of them has."""
        keys = {key for key in self.choices if key.startswith("model.")}
        if not keys or "model" not in self.swept:
            return {}
        known = {}
        for word in self.choices["model"]:
            config = self.request.compose([word])
            known[word] = {key for key in keys if OmegaConf.select(config, key, default=ABSENT) is not ABSENT}
        return {word: set().union(*known.values()) - own for word, own in known.items()}

    def _used(self, words: Iterable[str]) -> list[str]:
        words = list(words)
        unused = set().union(*(self.unused.get(word, ()) for word in words))
        return [word for word in words if _key(word) not in unused]


def _key(word: str) -> str:
    name = word.partition("=")[0]
    return ALIASES.get(name, name).lstrip("+")


def _choices(word: str) -> list[str]:
    """The word, once with each of its values."""
    name, _, value = word.partition("=")
    values = items(value)
    if _key(word) not in TEXTS:
        override = parse_override(word)
        if override.is_range_sweep():  # counted before it is listed
            span: Any = override.value()
            _check_count(math.ceil((span.stop - span.start) / (span.step or math.inf)))
        elif not override.is_sweep_override():
            return [word]
        elif not override.is_choice_sweep():
            raise PsqrnnError(f"cannot sweep over {word}; list the values, or use range(start,stop)")
        values = list(override.sweep_string_iterator())
    elif len(values) < 2 or _key(word) == "output_dir" or exists(value):
        return [word]
    return [f"{name}={item}" for item in values]


def _check_count(count: int) -> None:
    checks.whole("the number of jobs in a sweep", count, 1, limits.MAX_JOBS)
