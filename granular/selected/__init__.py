"""The reserve to book: a blend of methods, weighted by the book's own past."""

from granular.selected.method import Selected

__all__ = ["Selected"]
