"""The one error that a call raises."""


class ChanestError(Exception):
    """A refusal, or a failure to reach the service. `status` is None where no HTTP status came with it."""

    def __init__(
        self, code: str, message: str, field: str | None = None, status: int | None = None, id: str | int | None = None
    ) -> None:
        super().__init__(code, message, field, status, id)  # Pickling rebuilds an exception from these.
        self.code = code
        self.message = message
        self.field = field
        self.status = status
        self.id = id

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
