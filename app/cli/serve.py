"""`chanest serve` and `chanest compile`."""

from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="Address to bind; 0.0.0.0 for all.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes.")] = 1,
) -> None:
    """Run the service."""
    import uvicorn

    from app.settings import Settings

    uvicorn.run(
        "app.main:app",
        host=host,
        port=port,
        workers=workers,
        access_log=False,
        ws_max_size=Settings().max_body_bytes,
        ws_per_message_deflate=False,  # Noise does not compress, and trying costs 70 times the transfer.
    )


def compile_kernels() -> None:
    """Compile the numerical kernels now, so that the first start is as quick as later ones."""
    from app.estimators.registry import load_registry
    from app.numerics.jit import CACHE_FOLDER
    from app.warmup import warm_up

    warm_up(load_registry())
    typer.echo(f"The kernels are compiled, in {CACHE_FOLDER}.")
