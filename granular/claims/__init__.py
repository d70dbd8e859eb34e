"""From payment lines and exposure to the claims that a book holds."""
