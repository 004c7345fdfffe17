"""Imported only by the fork server of the local workers, which then all start with PyTorch loaded."""

import signal
from importlib import import_module

from psqrnn.cli.process import set_up_process

set_up_process()
signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
signal.signal(signal.SIGTERM, signal.SIG_DFL)
import_module("psqrnn.job")
