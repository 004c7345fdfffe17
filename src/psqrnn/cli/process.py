"""Configure threads, signals, warnings and garbage collection for a command or one of its workers.

The Python API never changes these process-wide settings.
"""

import atexit
import gc
import os
import signal
import sys
import warnings

from psqrnn.utils.errors import PsqrnnWarning


def set_up_process() -> None:
    # NumPy and pyarrow would start idle threads on import, and a process with threads cannot safely fork.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal that cannot show Chinese is no error
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    default_format = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **more: (
        f"Warning: {message}\n"
        if issubclass(category, PsqrnnWarning)
        else default_format(message, category, *rest, **more)
    )
    # The libraries' objects are never freed, and collecting garbage among them would cost a second per run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
