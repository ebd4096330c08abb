"""The exception and the warning that users meet."""


class InputError(ValueError):
    """A mistake in a job, a catalog or a command. The message names the place, the cause and the remedy."""


class FitError(InputError):
    """The model does not suit the catalog, as the fit found. A simpler model may."""


class EnsembleWarning(UserWarning):
    """A result that should not be taken at face value."""
