"""One module for each command, named in `program.COMMANDS`.

Its `configure(parser)` adds the flags, and hands the function that does the work to `bind`, or
to `Actions.add` where the command has several. Help imports the module, so a handler imports
whatever is slow to load.
"""
