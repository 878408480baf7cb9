"""Shows the log on the terminal. Every module logs at level INFO, to a logger under ``hvactwin``."""

import logging
import sys


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar replaces the stream to keep lines above itself.
        print(self.format(record), file=sys.stderr, flush=True)


def show_log() -> None:
    logger = logging.getLogger("hvactwin")
    if not any(isinstance(handler, _ToStandardError) for handler in logger.handlers):
        handler = _ToStandardError()
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
