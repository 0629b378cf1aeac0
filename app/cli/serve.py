"""`chanest serve` and `chanest compile`."""

import ipaddress
import logging.config
import os
import tempfile
from contextlib import ExitStack
from typing import Annotated

import typer

from app.cli.failure import fail, failures_reported
from app.runtime.compiling import WARM_UP_FAILED, compile_in_child


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def serve(
    host: Annotated[str, typer.Option(help="Address to bind; 0.0.0.0 for all.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes. With more than one, any that dies is replaced.")] = 1,
) -> None:
    """Run the service. CHANEST_* variables set its key and limits."""
    import uvicorn

    from app.numerics.kernels.cache_folder import CACHE_FOLDER
    from app.runtime.cores import usable_cores
    from app.runtime.logs import log_config
    from app.settings import Settings

    with failures_reported():
        settings = Settings()
    logs = log_config(settings.log_level, with_uvicorn=True)
    logger = logging.getLogger("chanest")
    logging.config.dictConfig(logs)
    logger.info("Starting on %s, port %d. The first start compiles for a minute or two.", host, port)
    if settings.api_key is None and not _is_loopback(host):
        logger.warning("Anyone who can reach %s may use the service: set CHANEST_API_KEY.", host)
    with ExitStack() as stack:
        if workers > 1:
            os.environ["CHANEST_THREADS"] = str(settings.threads or max(usable_cores() // workers, 1))
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="chanest-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
            if CACHE_FOLDER:  # It may be a copy of a read-only one, which the workers must share.
                os.environ["CHANEST_CACHE_DIR"] = str(CACHE_FOLDER)
                # Once for all workers. Should they fail to start, uvicorn would end with status 0.
                if compile_in_child() == WARM_UP_FAILED:
                    raise typer.Exit(WARM_UP_FAILED)
        uvicorn.run(
            "app.main:app",
            host=host,
            port=port,
            workers=workers,
            http="app.api.one_write:OneWriteProtocol",
            ws="app.api.piecewise:PiecewiseProtocol",
            log_config=logs,
            access_log=False,
            timeout_keep_alive=75,  # Longer than a proxy's, so that it never reuses a connection as we close it.
            timeout_graceful_shutdown=round(2 * settings.max_work_s) + 5,
            timeout_worker_healthcheck=30,
            ws_max_size=settings.max_body_bytes,
            ws_ping_timeout=None,  # A slowed client's answer waits behind its own unread frames.
            ws_per_message_deflate=False,  # Noise does not compress, and trying costs 70 times the transfer.
        )


def compile_kernels() -> None:
    """Compile the numerical kernels now, so that the first start is as quick as later ones."""
    from app.estimators.registry import load_registry
    from app.numerics.kernels.cache_folder import CHOSEN_FOLDER
    from app.numerics.kernels.jit import why_unsaved
    from app.runtime.warmup import WarmUpError, warm_up

    try:
        warm_up(load_registry())
    except WarmUpError as error:
        fail(str(error), WARM_UP_FAILED)
    if cause := why_unsaved():
        fail(f"The kernels cannot be saved in {CHOSEN_FOLDER}. {cause}. CHANEST_CACHE_DIR chooses another.")
    typer.echo(f"The kernels are compiled, in {CHOSEN_FOLDER}.")
