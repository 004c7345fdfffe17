"""What a process of the command line sets for itself, and the library never does."""

import atexit
import gc
import signal
import sys
import warnings

from psqrnn.utils.errors import PsqrnnWarning


def set_up_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal that cannot show Chinese is no error
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **more: (
        f"Warning: {message}\n" if category is PsqrnnWarning else usual(message, category, *rest, **more)
    )
    # The libraries' objects never die, and sweeping them, at import and at exit, costs a second.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
