"""Settings, from CHANEST_* environment variables."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.errors import RequestError

_USUAL_MEMORY_BYTES = 896 << 20
# With that budget: 270 MiB at rest, 64 of cached tables, and one stream's message as it is unmasked.
MEMORY_CEILING_BYTES = _USUAL_MEMORY_BYTES + (404 << 20)
_LIMITS_ON_SIZE = ("max_body_bytes", "max_antennas", "max_pilots", "max_output_values")
_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:.]+])(:\d+)?")


class Limits(BaseSettings):
    """How much one request may ask. A batch counts as one request."""

    model_config = SettingsConfigDict(
        env_prefix="CHANEST_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    max_body_bytes: PositiveInt = 64 << 20
    max_depth: PositiveInt = 16
    max_antennas: PositiveInt = 1024
    max_pilots: PositiveInt = 16384
    max_span_subcarriers: PositiveInt = 1 << 18
    max_paths: PositiveInt = 128
    max_output_values: PositiveInt = 4_000_000
    max_batch_frames: PositiveInt = 1024
    max_trials: PositiveInt = 100_000
    max_work_s: PositiveFloat = 10.0

    def check(self, limit: str, amount: float, field: str | None, what: str) -> None:
        """Refuse `amount` of `what` if it is past the named limit."""
        if amount > (most := getattr(self, limit)):
            shown = f"{amount:.3g}" if isinstance(amount, float) else amount
            message = f"The request needs {shown} {what}, but the limit is {most} (CHANEST_{limit.upper()})."
            raise RequestError(field, message, "limit_exceeded")


class Settings(Limits):
    """The limits, and how one worker process runs."""

    api_key: SecretStr | None = None
    allowed_origins: Annotated[tuple[str, ...], NoDecode] = ()
    threads: PositiveInt | None = None
    max_queue: PositiveInt = 64
    max_streams: PositiveInt = 256
    max_memory_bytes: Annotated[int, Field(ge=64 << 20)] | None = None
    max_buffered_bytes: PositiveInt = 512 << 20
    stall_timeout_s: PositiveFloat = 30.0
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def memory_budget_bytes(self) -> int:
        """Unless it is set, it grows with the limits, so that raising one of those is enough."""
        raised = max(getattr(self, name) / Limits.model_fields[name].default for name in _LIMITS_ON_SIZE)
        return self.max_memory_bytes or int(_USUAL_MEMORY_BYTES * max(raised, 1))

    @field_validator("allowed_origins", mode="before")
    @classmethod
    def _as_browsers_write_them(cls, given: object) -> object:
        origins = []
        for entry in re.findall(r"[^\s,]+", given) if isinstance(given, str) else given:  # type: ignore[attr-defined]
            origins.append(re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", entry.lower().rstrip("/")))
            if not _ORIGIN.fullmatch(origins[-1]):
                raise ValueError(f"{entry!r} is no origin, such as https://lab.example:8443")
        return origins

    @field_validator("api_key")
    @classmethod
    def _trimmed(cls, key: SecretStr | None) -> SecretStr | None:
        """A key read from a file often ends in a newline, which no header could carry."""
        if key is not None and not key.get_secret_value().strip():
            raise ValueError("is blank")
        return key and SecretStr(key.get_secret_value().strip())


def setting_fault(error: ValidationError) -> str:
    """A sentence that names the wrong variable."""
    fault = error.errors()[0]
    return f"CHANEST_{'_'.join(map(str, fault['loc'])).upper()}: {fault['msg']}."
