"""Import the slow libraries once in the fork server, so that every local worker starts with them loaded."""

import signal
from contextlib import suppress
from importlib import import_module

from psqrnn.cli.process import set_up_process

set_up_process()
signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
signal.signal(signal.SIGTERM, signal.SIG_DFL)
import_module("psqrnn.studies.api")
with suppress(Exception):  # the report warns of a figure that cannot be drawn
    import_module("psqrnn.report.figures")
    import_module("matplotlib.backends.backend_agg")
