"""The two ways in which a command fails, and a problem with a key on its way to becoming one."""


class InputError(ValueError):
    """A file, a setting or a plan is wrong. The message says which, and how to mend it. Exit status 2."""


class RunError(RuntimeError):
    """The bench or the machine failed. Exit status 1."""


class KeyProblem(ValueError):
    """What is wrong with one key, from code that does not know the file. `near` is text on the line in question."""

    def __init__(self, key: str, text: str, near: str = "") -> None:
        super().__init__(f"{key}: {text}")
        self.key, self.text, self.near = key, text, near
