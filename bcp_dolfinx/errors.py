"""The exceptions that the package raises."""


class BcpError(Exception):
    """Base of every exception raised on purpose by bcp_dolfinx."""


class InputError(BcpError, ValueError):
    """The problem, a file it names, or an option is wrong. The message says how."""


class SolverError(BcpError, RuntimeError):
    """The computation failed, for example in a linear solve."""


class OutputError(BcpError, OSError):
    """A result could not be written."""
