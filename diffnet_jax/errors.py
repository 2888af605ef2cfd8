"""What the host-side half of the library raises and warns with."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the place and the remedy."""


class SolverError(RuntimeError):
    """No certified answer was reached. The message names the cause and the remedy."""


class DiffnetWarning(UserWarning):
    """A result that stands, but needs the reader's attention."""
