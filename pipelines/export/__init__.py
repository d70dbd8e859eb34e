"""A published run in the forms that its readers use: files, and a database."""
