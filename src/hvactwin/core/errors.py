"""The errors that users see."""


class HvactwinError(Exception):
    """Base of every error that hvactwin raises on purpose."""


class InputError(HvactwinError):
    """Bad input; exit code 2. Each problem names its place and its cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(HvactwinError):
    """A run that could not finish; exit code 1. The message names the cause."""


class InfeasibleDay(RunError):
    """No day-ahead plan keeps all the constraints."""


def cause_of(error: BaseException) -> str:
    """An error's text for a message, with its type in front unless it is one of our own."""
    return str(error) if isinstance(error, HvactwinError) else f"{type(error).__name__}: {error}"
