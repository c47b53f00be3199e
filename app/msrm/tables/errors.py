"""Why a file cannot be read."""


class FileError(ValueError):
    """The file is damaged, or could mean two things. `option` names the option that settles it, or is empty."""

    def __init__(self, option: str, code: str, message: str) -> None:
        super().__init__(message)
        self.option = option
        self.code = code
