"""The one exception and the one warning that users meet."""


class InputError(ValueError):
    """A mistake in a job, a catalog or a command. The message names the place, the cause and the remedy."""


class EnsembleWarning(UserWarning):
    """A result that should not be taken at face value."""
