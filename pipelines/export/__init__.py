"""A published run in the formats that its readers use: files, and a database."""
