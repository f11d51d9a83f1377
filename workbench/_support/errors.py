"""What a method says when it has no answer, or an unfinished one."""


class Declined(ValueError):
    """Raised by a method that cannot treat a problem; the message gives the reason."""


class ConvergenceWarning(UserWarning):
    """An estimate was returned before its method had converged."""
