"""Breaks in a book's history: finding them, and restating the claims so that they do no harm."""
