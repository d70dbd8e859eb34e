"""One module for each command, with `add_arguments(parser)` and `execute(arguments)`.

A module's docstring is its help. It imports heavy packages only inside `execute`.
"""
