"""Each command, from its words. They import what they need when they run."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from psqrnn.cli.compose import Request, keys_of, shown
from psqrnn.cli.overrides import command_line, parse, refuse_flags
from psqrnn.cli.typed import SIDE_FILES
from psqrnn.cli.user_code import allow_imports, targets
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, shell_word
from psqrnn.utils.files import exists

OUTPUT_KEYS = ("output_dir", "overwrite", "workbook")
PREDICT_KEYS = (*SIDE_FILES, "drivers_ahead", "draws", "bootstrap", *OUTPUT_KEYS, "dataset")


def train(words: list[str]) -> None:
    if shown(words):
        return
    request, command = _request(words), command_line("train", words)

    def work(config: dict[str, Any]) -> None:
        from psqrnn.cli.run_folder import train_into
        from psqrnn.training import forks

        # A user's code may have started threads of its own, which no fork survives.
        with forks.allowed(all(target.startswith("psqrnn.") for target in targets(config))):
            print(train_into(config, command))

    if request.multirun:
        from psqrnn.cli.sweeps.run import run_sweep

        run_sweep(request, command)
    else:
        request.run(work)


def backtest(words: list[str]) -> None:
    if shown(words):
        return
    if (request := _request(words)).multirun:
        models = shell_word("models=[psqrnn_growth,gm11]")
        raise PsqrnnError(f"a backtest does not sweep; list its models as {models}")

    def work(config: dict[str, Any]) -> None:
        from psqrnn.cli.backtest_folder import backtest_into

        print(backtest_into(config, command_line("backtest", words)))

    request.run(work)


def predict(words: list[str]) -> None:
    model, rest = _own_model(words)
    paths, settings = _arguments(rest, [*PREDICT_KEYS, *_dataset_keys()])
    saved = _one(
        paths, "predict needs one run folder or saved model, as in: psqrnn predict RUN dataset.path=newer.csv"
    )
    from psqrnn.cli.saved_run import predict_into

    print(predict_into(saved, model, settings, command_line("predict", words)))


def report(words: list[str]) -> None:
    model, rest = _own_model(words)
    folder = _one(_arguments(rest, [])[0], "report needs one folder, as in: psqrnn report outputs/my_sweep")
    from psqrnn.cli.sweeps.job import STATUS

    if (folder / STATUS).is_dir():
        from psqrnn.cli.sweeps.table import report_sweep

        return print(report_sweep(folder).text)
    from psqrnn.cli.saved_run import report_again

    return print(report_again(folder, model))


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
    paths, settings = _arguments(words, [key for key in _dataset_keys() if key != "dataset.path"])
    if not paths:
        raise PsqrnnError("inspect needs a file, as in: psqrnn inspect my.csv")
    from psqrnn.cli.inspect_file import REFUSED, inspect_files

    text = inspect_files(paths, {key.removeprefix("dataset."): value for key, value in settings.items()})
    seen, refused, why = f"\n{text}".rpartition(f"\n{REFUSED}")
    print(seen[1:] if refused else text, flush=True)
    if refused:
        raise PsqrnnError(why.strip())


def _request(words: list[str]) -> Request:
    request = Request.of(words)
    allow_imports(request.folders)
    return request


def _own_model(words: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The user's code that a saved run needs, named by `model=NAME` or by `model.*`; and the other words."""
    if (request := _request(words)).multirun:
        raise PsqrnnError("only `psqrnn train` sweeps; leave out -m")
    own = [word for word in request.words if re.match(r"\+*model(\.[\w.]+)?=", word) and not exists(word)]
    if any(word.startswith("model=") for word in own):
        composed = replace(request, words=own).config()["model"]
        model = {key: value for key, value in composed.items() if any(targets({key: value}))}
        if not model:
            raise PsqrnnError("a saved run holds its model; model=NAME only names code of your own")
    else:
        model = {key.removeprefix("model."): value for key, value in parse(own).items()}
    return model, [word for word in request.words if word not in own]


def _arguments(words: list[str], keys: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The plain words, and the key=value ones. The name of a file may itself hold an equals sign."""
    names = [word for word in words if "=" not in word or exists(word)]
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
