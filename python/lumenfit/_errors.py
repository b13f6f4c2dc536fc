"""What the package raises and warns with."""


class Error(Exception):
    """Any failure of lumenfit."""


class InputError(Error, ValueError):
    """An argument or a file is at fault. The message names it, and the remedy."""


class SolverError(Error, RuntimeError):
    """The input was accepted, but no result was found."""


class ScanWarning(UserWarning):
    """Something to know before a result is trusted."""


class DoubtWarning(ScanWarning):
    """A check against the scan has failed, so the result may be wrong."""
