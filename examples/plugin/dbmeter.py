"""A made-up power meter. To `TAG READ` it measures anew, and answers `TAG -41.50`, in dBm."""

import re
import secrets
from time import monotonic

from risctl import Link, Measurement, Meter, NoReplyError, PortError


class DbMeter(Meter):
    link: Link | None = None

    def connect(self) -> str:
        self.link = Link(self.spec.port, self.spec.baud, write_timeout_s=1.0)
        return f"dbmeter, reading {self.measure().power_db[0]:.1f} dBm"

    def measure(self) -> Measurement:
        if not self.link:
            raise PortError("The meter is not connected. Connect to it first.")
        tag, heard = secrets.token_hex(4), b""  # the tag tells this reply from a late one
        self.link.write(f"\n{tag} READ\n".encode())
        deadline = monotonic() + self.spec.timeout_ms / 1000
        while monotonic() < deadline and not self.stop.is_set():
            heard += self.link.read(min(deadline, monotonic() + 0.1))  # in steps, to notice `stop`
            if reply := re.search(tag.encode() + rb" (-?\d+\.\d+)\n", heard):
                return Measurement(power_db=(float(reply[1]),))
        raise NoReplyError(f"The meter on {self.spec.port} does not reply. Check its power and cable.")

    def close(self) -> None:
        if self.link:
            self.link.close()
        self.link = None
