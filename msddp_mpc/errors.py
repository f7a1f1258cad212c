"""Errors that the user can put right. The command line shows them and exits with code 2."""


class InputError(ValueError):
    """A file, option or argument is wrong. The message names it and says what is allowed."""


class SetupError(RuntimeError):
    """This machine lacks something, such as a compiler. The message says how to get it."""
