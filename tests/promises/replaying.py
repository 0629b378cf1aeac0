"""A saved case through a door, for record.py and for the tests."""

import chanest
from tests.wire import pack, unpack

_CALLS = {"/estimate": "estimate", "/estimate/slot": "estimate_slot", "/simulate": "simulate", "/bounds": "bounds"}


def over_the_wire(http, route, request):
    if route != "/stream":
        return unpack(http.post(route, content=pack(request)).content)
    with http.websocket_connect(route) as stream:
        replies = [stream.send_bytes(pack(message)) or unpack(stream.receive_bytes()) for message in request]
    return {"results": replies[1:]}


def in_process(route, request):
    """A result or an error; for a batch or a stream, a list of them."""
    if route == "/stream":
        return list(chanest.stream(request[1:], **request[0]["configure"]))
    if route == "/estimate/batch":
        return chanest.batch(request["requests"], **request["defaults"])
    try:
        return getattr(chanest, _CALLS[route])(**request)
    except chanest.ChanestError as error:
        return error


def as_reply(result):
    if isinstance(result, list):
        return {"results": [as_reply(each) for each in result]}
    if isinstance(result, chanest.ChanestError):
        return {"id": result.id, "error": {"code": result.code, "field": result.field, "message": result.message}}
    return result.as_dict()
