"""What goes wrong, and what may have."""

import warnings
from collections.abc import Iterable

from ._records import Notice


class Error(ValueError):
    """Bad input. The text names the cause, the value found and the likely fix.

    `code` is a stable name for the cause, such as "shape_mismatch", and `field` the argument at fault, if one is.
    """

    __module__ = "despread"

    def __init__(self, detail: str, code: str = "invalid_value", field: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.code = code
        self.field = field or None


class ResultWarning(UserWarning):
    """A possible fault in a result that was still delivered. `code` is a stable name for it."""

    __module__ = "despread"

    def __init__(self, detail: str, code: str = "") -> None:
        super().__init__(detail)
        self.detail = detail
        self.code = code

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


def warn(notices: Iterable[Notice]) -> None:
    """Gives each notice to Python's `warnings`, as coming from whoever called this function's caller."""
    for notice in notices:
        warnings.warn(ResultWarning(notice.detail, notice.code), stacklevel=3)
