"""The exceptions that sparsebeam raises on purpose."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        self.feature, self.extra = feature, extra
        super().__init__(
            f"{feature} needs the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the sparsebeam source folder'
        )

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.feature, self.extra)
