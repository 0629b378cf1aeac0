"""The service, with routes that do nothing: what they cost is the transport alone."""

from fastapi import Request, Response, WebSocket

from app.main import create_app

app = create_app()


@app.post("/nothing")
async def nothing(request: Request) -> Response:
    await request.body()
    return Response(b"{}")


@app.websocket("/nothing")
async def nothing_on_a_stream(socket: WebSocket) -> None:
    await socket.accept()
    while (await socket.receive())["type"] == "websocket.receive":
        await socket.send_bytes(b"{}")
