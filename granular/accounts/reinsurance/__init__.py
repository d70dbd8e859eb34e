"""Gross, ceded and net. Reading settings imports `treaties`, so nothing is imported here."""
