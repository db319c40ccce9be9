"""The errors and warnings that a user can act on."""


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and the remedy. Trying again cannot help."""


class EnsembleWarning(UserWarning):
    """The result stands, but its owner should know this."""
