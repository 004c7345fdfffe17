"""The entry point of the command line. It imports nothing heavy until a command runs, so help is instant."""

import os
import sys
from importlib import import_module
from typing import NoReturn

from psqrnn import __version__
from psqrnn.cli.process import set_up_process
from psqrnn.papers import PAPERS
from psqrnn.utils.errors import PsqrnnError, out_of_memory, reason, shell_quote, unknown, user_code_line

HELP = """\
Forecast annual electricity or energy use, for one series or a panel of regions.

usage: psqrnn COMMAND [key=value ...]

  train      fit a model and forecast; -m sweeps over comma-separated values
  backtest   compare models over rolling origins: {models} origins=6
  study      [CONFIG.yaml]: compare models over data sets, seeds and origins, with tests and LaTeX tables
  predict    RUN [dataset.path=NEWER] [what_if=...]: forecast with a saved model
  compare    OLD NEW: split the revision between two run folders into its causes
  report     DIR: rebuild a run's page, or a sweep's table and plot
  reproduce  [PAPER ...]: the tables and figures of {papers}
  inspect    FILE ... [dataset.key=value ...]: show how a file is read, and the command to train on it

main keys, with their defaults (`psqrnn train --cfg job` prints them all):
  dataset=china_provinces  {dataset}
  model=psqrnn_growth      {model}
  scenario=3               1: hold out the last years, their drivers known; 2: drivers unknown; 3: forecast
  horizon=5  calibrate=true  seed=0  output_dir=FOLDER  overwrite=false
  groups=FILE  capacity=NUMBER|FILE  what_if=FILE  given=FILE  plan=FILE  bootstrap=0
  grid=none  experiment=NAME  launcher=NAME

examples:
  psqrnn train model=psqrnn scenario=3
  psqrnn train -m model=psqrnn,qrnn,drift scenario=1,2,3
  psqrnn train dataset=file dataset.path=my.csv dataset.target=kwh {drivers}
  psqrnn train --config-dir my_configs model=mine
  psqrnn study {study} seeds=3 origins=8 horizon=2
"""
COMMANDS = ("train", "backtest", "study", "predict", "compare", "report", "reproduce", "inspect")


def main(command: str | None = None) -> None:
    """Run the command in `sys.argv`. If `command` is given, it is taken as the first argument."""
    arguments = list(map(_unquoted, sys.argv[1:]))
    if command:
        arguments.insert(0, command)
    if not arguments or {"-h", "--help"} & set(arguments) or arguments[0] == "help":
        return print(_help(), end="")
    if "--version" in arguments:
        return print(f"psqrnn {__version__}")
    set_up_process()
    try:
        if arguments[0] not in COMMANDS:
            raise unknown("command", arguments[0], COMMANDS)
        module = "study_command" if arguments[0] == "study" else "commands"
        getattr(import_module(f"psqrnn.cli.{module}"), arguments[0])(arguments[1:])
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        _fail(f"interrupted; {str(stop) or 'nothing unfinished was kept'}", 130)
    except BrokenPipeError:  # as in `psqrnn train | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        usage = isinstance(error, PsqrnnError) or user_code_line(error) is not None
        machine = isinstance(error, OSError) or out_of_memory(error)
        if os.environ.get("PSQRNN_DEBUG") or not (usage or machine):
            raise
        _fail(f"error: {reason(error)}", 1 if machine else 2)
    return None


def _help() -> str:
    import textwrap

    from psqrnn.configs import options

    lists = {
        group: textwrap.fill(", ".join(options(group)), 80).replace("\n", "\n" + " " * 27)
        for group in ("dataset", "model")
    }
    examples = {"models": "models=[psqrnn_growth,gm11]", "drivers": "dataset.drivers=[gdp,temp]"}
    study = " ".join(map(shell_quote, ["datasets=[guangdong,california]", "models=[qrnn,drift]"]))
    return HELP.format(
        study=study, papers=", ".join(PAPERS), **lists, **{k: shell_quote(w) for k, w in examples.items()}
    )


def _unquoted(argument: str) -> str:
    """Remove the single quotes around an override, which cmd.exe, unlike other shells, leaves in place."""
    return (
        argument[1:-1]
        if len(argument) > 2 and argument[0] == argument[-1] == "'" and "=" in argument
        else argument
    )


def _fail(message: str, status: int) -> NoReturn:
    print(f"psqrnn: {message}", file=sys.stderr)
    sys.exit(status)
