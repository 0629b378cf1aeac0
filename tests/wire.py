"""A client's side of the wire, written apart from the service's own codec."""

import json

import msgpack
import numpy as np

MSGPACK = {"content-type": "application/msgpack"}


def pack(message):
    return msgpack.packb(message, default=lambda a: {"dtype": a.dtype.str, "shape": a.shape, "data": a.tobytes()})


def unpack(body):
    def array(form):
        return np.frombuffer(form["data"], form["dtype"]).reshape(form["shape"]) if "dtype" in form else form

    return msgpack.unpackb(body, object_hook=array)


def dumps(message):
    def plain(array):
        return {"re": array.real.tolist(), "im": array.imag.tolist()} if np.iscomplexobj(array) else array.tolist()

    return json.dumps(message, default=plain)
