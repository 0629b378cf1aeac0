"""A fault in an estimator costs one request. The traceback goes to the log, and never to the user."""

import logging
from collections.abc import Callable
from typing import TypeVar

from app.errors import RequestError
from app.numerics.kernels.deadline import OutOfTimeError

Result = TypeVar("Result")

logger = logging.getLogger("chanest")


def guarded(
    request_id: str | int | None, function: Callable[..., Result], *arguments: object, field: str = "estimator"
) -> Result:
    """Call a function that runs an estimator's code. A fault in that becomes a RequestError, which names `field`."""
    try:
        return function(*arguments)
    except (RequestError, OutOfTimeError):
        raise
    except (Exception, SystemExit):
        logger.exception("The estimator failed.", extra={"id": request_id})
        message = "The estimator failed on this request. The service's log has the cause, under its id."
        raise RequestError(field, message, "estimator_failed") from None
