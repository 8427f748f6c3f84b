"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside jaxde."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "jaxde":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
