"""Errors whose message is written for the user: it names the file, line or key, and the remedy."""


class WindledgerError(Exception):
    """A failure that the command line shows without a traceback."""

    exit_code = 1


class UsageError(WindledgerError):
    """The command or the config is wrong."""

    exit_code = 2


class UnreadableFile(WindledgerError):
    """An input file is wrong as a whole. Ingest quarantines it with this message."""


class AmbiguousFile(UnreadableFile):
    """A file can be read in two ways, until the source's setting `key` decides."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class TransientError(WindledgerError):
    """A failure that can pass by itself, such as a time-out. Only these are retried."""


def in_words(error: BaseException) -> str:
    """Return an error's message, with its type unless it was written for the user."""
    known = isinstance(error, WindledgerError | OSError)
    return str(error) if known else f"{type(error).__name__}: {error}"
