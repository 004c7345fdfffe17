"""Each command, from its words. They import what they need when they run."""

from pathlib import Path
from typing import Any

from psqrnn import checks
from psqrnn.cli.compose import config_from, keys_of
from psqrnn.cli.overrides import command_line, parse, refuse_flags
from psqrnn.errors import PsqrnnError

SWEEP_FLAGS = {"-m", "--multirun", "hydra.mode=MULTIRUN"}
PREDICT_KEYS = ("what_if", "groups", "capacity", "bootstrap", "output_dir", "overwrite")


def train(words: list[str]) -> None:
    command = command_line("train", words)
    if SWEEP_FLAGS & set(words):
        from psqrnn.cli.sweep import run_sweep

        run_sweep([word for word in words if word not in SWEEP_FLAGS], command)
    elif config := config_from(words):
        from psqrnn.cli.run_folder import train_into

        print(train_into(config, command))


def backtest(words: list[str]) -> None:
    if SWEEP_FLAGS & set(words):
        raise PsqrnnError("a backtest does not sweep; list its models as 'models=[psqrnn_growth,gm11]'")
    if config := config_from(words):
        from psqrnn.cli.backtest_folder import backtest_into

        print(backtest_into(config, command_line("backtest", words)))


def predict(words: list[str]) -> None:
    paths, settings = _arguments(words, [*PREDICT_KEYS, "dataset", *_dataset_keys()])
    saved = _one(
        paths, "predict needs one run folder or saved model, as in: psqrnn predict RUN dataset.path=newer.csv"
    )
    from psqrnn.cli.run_folder import predict_into

    print(predict_into(saved, settings, command_line("predict", words)))


def report(words: list[str]) -> None:
    folder = _one(_arguments(words, [])[0], "report needs one folder, as in: psqrnn report outputs/my_sweep")
    from psqrnn.cli import sweep_table

    if (folder / sweep_table.STATUS).is_dir():
        return print(sweep_table.report_sweep(folder).text)
    from psqrnn.cli.run_folder import report_again

    return print(report_again(folder))


def reproduce(words: list[str]) -> None:
    names, settings = _arguments(words, ["output_dir", "overwrite"])
    from psqrnn.cli.reproduce import reproduce

    folder = settings.get("output_dir")
    reproduce(
        names,
        None if folder is None else Path(str(folder)).expanduser(),
        checks.flag("overwrite", settings.get("overwrite", False)),
    )


def inspect(words: list[str]) -> None:
    paths, settings = _arguments(
        words, [key for key in _dataset_keys() if key not in ("dataset.path", "dataset.end")]
    )
    if not paths:
        raise PsqrnnError("inspect needs a file, as in: psqrnn inspect my.csv")
    from psqrnn.cli.inspect_file import REFUSED, inspect_files

    text = inspect_files(paths, {key.removeprefix("dataset."): value for key, value in settings.items()})
    seen, refused, why = text.rpartition(f"\n{REFUSED}")
    print(seen if refused else text, flush=True)
    if refused:
        raise PsqrnnError(why.strip())


def _arguments(words: list[str], keys: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The plain words, and the key=value ones. The name of a file may itself hold an equals sign."""
    names = [word for word in words if "=" not in word or Path(word[:255]).exists()]
    refuse_flags(words)
    settings = parse([word for word in words if word not in names])
    for key in settings:
        checks.choice("setting", key, keys)
    return names, settings


def _dataset_keys() -> list[str]:
    return [f"dataset.{key}" for key in keys_of("dataset/file")]


def _one(paths: list[str], mend: str) -> Path:
    if len(paths) != 1:
        raise PsqrnnError(mend)
    return Path(paths[0]).expanduser()
