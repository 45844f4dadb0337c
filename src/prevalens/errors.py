"""The one error that users are meant to see."""


class InputError(ValueError):
    """Wrong input. The message names the place, what was found and what to do, and never a person."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input. The message is fit to show as it is."""
