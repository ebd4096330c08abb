"""The exception and the warning that users meet."""


class InputError(ValueError):
    """A mistake in a job, a catalog or a command. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> import ensemble
    >>> try:
    ...     ensemble.load_job({"fit": {"draws": "many"}})
    ... except ensemble.InputError as error:
    ...     print(str(error)[:14])
    job: fit.draws
    """


class FitError(InputError):
    """The model does not suit the catalog, as the fit found. A simpler model may."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


class SettingError(InputError):
    """The remedy is one of the settings with which a catalog is read, for which a command has a flag."""

    def __init__(self, message: str, *settings: str) -> None:
        super().__init__(message)
        self.settings = settings
        self.columns: dict[str, str] = {}
        """The likeliest value of that setting, if one is known."""


class EnsembleWarning(UserWarning):
    """A result that should not be taken at face value, such as chains that have not converged.

    Examples
    --------
    An unattended program may prefer to stop:

    >>> import warnings, ensemble
    >>> events = ensemble.simulate("poisson", {"mu": 1}, start="2020-01-01", end="2020-02-01")
    >>> with warnings.catch_warnings(action="error", category=ensemble.EnsembleWarning):
    ...     ensemble.fit(events, "poisson", draws=20, progress=False)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ensemble.errors.EnsembleWarning: ...
    """
