"""Another public way to import `granular.Book`."""

from granular.core.book import Book as Book
