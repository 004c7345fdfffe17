"""Define one function for each command. Each imports what it needs when it runs, to keep `--help` fast."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from psqrnn.cli.compose import Request, keys_of, show_hydra_info
from psqrnn.cli.overrides import command_line, parse, reject_flags
from psqrnn.cli.typed import AUXILIARY_FILES
from psqrnn.cli.user_code import allow_imports, targets
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, shell_quote
from psqrnn.utils.files import exists

OUTPUT_KEYS = ("output_dir", "overwrite", "workbook", "verbose")
PREDICT_KEYS = (*AUXILIARY_FILES, "drivers_ahead", "strict", "draws", "bootstrap", *OUTPUT_KEYS, "dataset")


def train(arguments: list[str]) -> None:
    if show_hydra_info(arguments):
        return
    request, command = _parse_request(arguments), command_line("train", arguments)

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


def backtest(arguments: list[str]) -> None:
    if show_hydra_info(arguments):
        return
    if (request := _parse_request(arguments)).multirun:
        models = shell_quote("models=[psqrnn_growth,gm11]")
        raise PsqrnnError(f"a backtest does not sweep; list its models as {models}")

    def work(config: dict[str, Any]) -> None:
        from psqrnn.cli.backtest_folder import backtest_into

        print(backtest_into(config, command_line("backtest", arguments)))

    request.run(work)


def predict(arguments: list[str]) -> None:
    model, rest = _split_user_model(arguments)
    paths, settings = _parse_arguments(rest, [*PREDICT_KEYS, *_dataset_keys()])
    saved = _single_path(
        paths, "predict needs one run folder or saved model, as in: psqrnn predict RUN dataset.path=newer.csv"
    )
    from psqrnn.cli.saved_run import predict_into

    print(predict_into(saved, model, settings, command_line("predict", arguments)))


def report(arguments: list[str]) -> None:
    model, rest = _split_user_model(arguments)
    paths, settings = _parse_arguments(rest, ["verbose"])
    folder = _single_path(paths, "report needs one folder, as in: psqrnn report outputs/my_sweep")
    from psqrnn.cli.sweeps.job import STATUS

    if (folder / STATUS).is_dir():
        from psqrnn.cli.sweeps.table import report_sweep

        return print(report_sweep(folder).text)
    from psqrnn.cli.saved_run import report_again

    return print(report_again(folder, model, checks.flag("verbose", settings.get("verbose", False))))


def compare(arguments: list[str]) -> None:
    model, rest = _split_user_model(arguments)
    paths, settings = _parse_arguments(rest, ["output_dir", "overwrite"])
    if len(paths) != 2:
        raise PsqrnnError("compare needs two run folders, the older first, as in: psqrnn compare OLD NEW")
    from psqrnn.cli.compare import compare_into

    print(compare_into([Path(path).expanduser() for path in paths], model, settings))


def reproduce(arguments: list[str]) -> None:
    names, settings = _parse_arguments(arguments, ["output_dir", "overwrite"])
    from psqrnn.cli.reproduce import reproduce

    folder = settings.get("output_dir")
    reproduce(
        names,
        None if folder is None else Path(str(folder)).expanduser(),
        checks.flag("overwrite", settings.get("overwrite", False)),
    )


def inspect(arguments: list[str]) -> None:
    paths, settings = _parse_arguments(arguments, [key for key in _dataset_keys() if key != "dataset.path"])
    if not paths:
        raise PsqrnnError("inspect needs a file, as in: psqrnn inspect my.csv")
    from psqrnn.cli.inspect_file import describe_files

    options = {key.removeprefix("dataset."): value for key, value in settings.items()}
    inspection = describe_files(paths, options)
    print(inspection.text, flush=True)
    if inspection.error:
        raise PsqrnnError(inspection.error)


def _parse_request(arguments: list[str]) -> Request:
    request = Request.of(arguments)
    allow_imports(request.folders)
    return request


def _split_user_model(arguments: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Separate `model=NAME` and `model.*`, which name user-defined code, from the other arguments."""
    if (request := _parse_request(arguments)).multirun:
        raise PsqrnnError("only `psqrnn train` sweeps; leave out -m")
    code_args = [
        arg for arg in request.overrides if re.match(r"\+*model(\.[\w.]+)?=", arg) and not exists(arg)
    ]
    if any(arg.startswith("model=") for arg in code_args):
        composed = replace(request, overrides=code_args).config()["model"]
        model = {key: value for key, value in composed.items() if any(targets({key: value}))}
        if not model:
            raise PsqrnnError("a saved run holds its model; model=NAME only names code of your own")
    else:
        model = {key.removeprefix("model."): value for key, value in parse(code_args).items()}
    return model, [arg for arg in request.overrides if arg not in code_args]


def _parse_arguments(arguments: list[str], keys: list[str]) -> tuple[list[str], dict[str, Any]]:
    """Separate names from key=value settings. The name of a file may itself hold an equals sign."""
    names = [arg for arg in arguments if "=" not in arg or exists(arg)]
    reject_flags(arguments)
    settings = parse([arg for arg in arguments if arg not in names])
    for key in settings:
        checks.choice("setting", key, keys)
    return names, settings


def _dataset_keys() -> list[str]:
    return [f"dataset.{key}" for key in keys_of("dataset/file")]


def _single_path(paths: list[str], error_message: str) -> Path:
    if len(paths) != 1:
        raise PsqrnnError(error_message)
    return Path(paths[0]).expanduser()
