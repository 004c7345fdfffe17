"""From a sweep's words to its jobs. All are composed first, so a slip is refused before any runs."""

import math
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import OmegaConf

from psqrnn.cli.compose import Request
from psqrnn.cli.overrides import ALIASES, TEXTS, command_line, parse_override, quoted
from psqrnn.cli.sweeps.job import SweepJob
from psqrnn.cli.typed import items, unquoted
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import exists

ABSENT = object()
BASIC_SWEEPER = "hydra._internal.core_plugins.basic_sweeper.BasicSweeper"
SHARED = ("output_dir", "launcher")  # the sweep's, and no job's


class Launch(NamedTuple):
    """What the jobs of one command share."""

    folder: Path
    command: str
    time: int  # tells this launch's statuses from an earlier one's


class Plan:
    """Every combination of the listed values, the last key changing fastest; unless a sweeper chooses."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._expand(request.words)
        named = request.plain(self.first)["output_dir"]
        self.output_dir = None if named is None else Path(str(named)).expanduser()
        self.listed = self.first.hydra.sweeper["_target_"] == BASIC_SWEEPER
        if not self.listed:
            return
        sweeper = request.plain(self.first, "sweeper")
        batch = sweeper["max_batch_size"]
        self.at_once = (
            limits.MAX_JOBS if batch is None else checks.whole("hydra.sweeper.max_batch_size", batch)
        )
        if params := sweeper["params"]:
            self._expand([*(f"{key}={values}" for key, values in params.items()), *request.words])
        if spans := [self.typed[key] for key, choices in self.choices.items() if not choices]:
            raise PsqrnnError(f"cannot sweep over {spans[0]}; list the values, or use range(start,stop)")

    @property
    def count(self) -> int:
        """Of the jobs; 0 where only the sweeper knows."""
        return math.prod(map(len, self.choices.values())) if self.listed else 0

    def launcher(self, folder: Path) -> dict[str, Any]:
        """The settings under hydra.launcher."""
        self.first.output_dir = str(folder).replace("${", r"\${")
        return self.request.plain(self.first, "launcher")

    def jobs(self, launch: Launch) -> list[SweepJob]:
        jobs = []
        for number, words in enumerate(map(self._used, product(*self.choices.values()))):
            config = self.request.compose(words, number) if number else self.first
            environment = self.request.plain(config, "job")["env_set"]
            jobs.append(self.job(launch, number, words, self.request.plain(config), environment))
        return jobs

    def job(
        self,
        launch: Launch,
        number: int,
        words: list[str],
        config: dict[str, Any],
        environment: dict[str, str],
    ) -> SweepJob:
        """From the words of one combination, and the config that they gave."""
        for key in set(map(_key, words)) - set(map(_key, self._used(words))):  # which `for_hydra` added
            config["model"].pop(key.split(".")[1], None)
        own = [w for w in self._used(words) if _key(w) not in SHARED and not _key(w).startswith("hydra")]
        values = {_key(word): unquoted(word.partition("=")[2]) for word in own}
        swept = [*self.swept, *(key for key in values if key not in self.choices)]
        status = {"launched": launch.time, "command": launch.command, "jobs": max(self.count, number + 1)}
        return SweepJob(
            number,
            launch.folder,
            config | {"output_dir": None, "overwrite": False},
            command_line("train", [*own, *self.request.flags]),
            status | {"settings": {key: values.get(key, "") for key in swept}},
            self.request.folders,
            environment,
        )

    def for_hydra(self) -> list[str]:
        """The sweep's words in Hydra's grammar. A setting that only some models have is added to all."""
        optional, words = set().union(*self.unused.values()), []
        for key, word in self.typed.items():
            name, _, value = word.partition("=")
            if key in TEXTS:
                value = ",".join(quoted(choice).partition("=")[2] for choice in self.choices[key])
            if key != "output_dir":
                words.append(f"{'++' + key if key in optional else name}={value}" if "=" in word else word)
        return words

    def _expand(self, words: list[str]) -> None:
        self.typed = {_key(word): word for word in words}
        self.choices = {key: _choices(word) for key, word in self.typed.items()}
        self.swept = [key for key, choices in self.choices.items() if len(choices) != 1]
        _check_count(math.prod(len(choices) for choices in self.choices.values() if choices))
        if shared := [key for key in self.swept if key == "launcher" or key.startswith("hydra")]:
            raise PsqrnnError(f"{shared[0]} serves the whole sweep; give it one value")
        self.unused = self._unused_settings()
        self.first = self.request.compose(self._used(c[0] for c in self.choices.values() if c))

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
    """The word, once with each of its values; never for an interval, from which only a sweeper can draw."""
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
            return []
        values = list(override.sweep_string_iterator())
    elif len(values) < 2 or _key(word) == "output_dir" or exists(value):
        return [word]
    return [f"{name}={item}" for item in values]


def _check_count(count: int) -> None:
    checks.whole("the number of jobs in a sweep", count, 1, limits.MAX_JOBS)
