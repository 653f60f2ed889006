"""A link with no port and no delay. A reply is there at once or never, so no stall can make it late."""

from dataclasses import replace


def instant(spec):
    """Time-outs that cost no time."""
    return replace(spec, baud=10**9, timeout_ms=0.01)


class DirectLink:
    """`outward` and `inward` can damage either direction."""

    def __init__(self, monkeypatch, driver_class, receive):
        self.receive, self.waiting, self.sent = receive, b"", []
        self.outward = self.inward = bytes
        monkeypatch.setattr(f"{driver_class.__module__}.Link", lambda *_, **__: self)

    def write(self, data):
        self.sent.append(data)
        self.waiting += self.inward(self.receive(self.outward(data)))

    def read(self, deadline):
        data, self.waiting = self.waiting, b""
        return data

    def close(self):
        pass
