"""The error of a run that was set up rightly and still could not finish."""


class RunError(RuntimeError):
    """The disk, the queue or the scheduler let a run down. The message names the cause and the cure."""
