"""The errors and warnings that users see. An error gives the file, the cause and the remedy."""

from os import PathLike


class LcaError(Exception):
    """A problem that the user can fix. The command prints it without a traceback."""

    exit_code = 1

    def __init__(self, cause: str, remedy: str, path: str | PathLike[str] | None = None) -> None:
        super().__init__(cause, remedy, path)
        self.cause = cause
        self.remedy = remedy
        self.path = path

    def __str__(self) -> str:
        where = f"{self.path}: " if self.path is not None else ""
        return f"{where}{self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class InputError(LcaError):
    """A run's data cannot be used. Stages that know no path leave it for the caller to add."""


class OutputError(LcaError):
    """A result cannot be written or read back."""


class RefusedError(LcaError):
    """The request would cost the user something, so nothing was changed."""


class UsageError(LcaError):
    """The options or the settings are wrong, so nothing is started."""

    exit_code = 2


class Notice(str):
    """The text of a warning, with a code for its kind. Programs test the code, never the words."""

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)
