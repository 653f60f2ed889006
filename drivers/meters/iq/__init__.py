"""Any SDR as a power meter, through GNU Radio's ZeroMQ PUB sink."""

from drivers.meters.iq.meter import IqMeter

__all__ = ["IqMeter"]
