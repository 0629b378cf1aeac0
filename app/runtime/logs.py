"""Logs as one JSON object to a line, so that users' text cannot forge a line or drive a terminal."""

import json
import logging
from datetime import UTC, datetime
from typing import Any


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
        }
        entry |= {name: getattr(record, name) for name in ("id", "route", "code", "field") if hasattr(record, name)}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_config(level: str, with_uvicorn: bool) -> dict[str, Any]:
    """For `logging.config.dictConfig`. uvicorn's notes of each connection hold its URL, and are left out."""
    levels = {"chanest": level.upper()} | ({"uvicorn": "WARNING"} if with_uvicorn else {})
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": "app.runtime.logs.JsonFormatter"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "loggers": {name: {"handlers": ["stderr"], "level": at, "propagate": False} for name, at in levels.items()},
    }
