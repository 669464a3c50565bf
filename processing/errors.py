"""What processing raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class NoFringesError(RuntimeError):
    """The frames hold no fringes that move, so there is no phase to measure."""
