"""Checks of methods against a book's own past."""
