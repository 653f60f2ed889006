"""The machine's serial ports, listed without opening any."""

from __future__ import annotations

import os
from pathlib import Path

from serial.tools.list_ports import comports

from controller.bringup.findings import Finding, Verdict

BY_ID = Path("/dev/serial/by-id")


def list_ports() -> list[Finding]:
    links = sorted(BY_ID.glob("*"))
    findings = []
    for port in sorted(comports()):
        about = [port.device]
        if port.description != "n/a":
            about.append(port.description)
        if port.vid is not None and port.pid is not None:
            about.append(f"USB {port.vid:04x}:{port.pid:04x}")
        names = [f"usb:{port.serial_number}"] if port.serial_number else []
        names += [str(link) for link in links if os.path.realpath(link) == os.path.realpath(port.device)]
        lines = [", ".join(about), *(f'port = "{name}"' for name in names)]
        findings.append(Finding(Verdict.NOTE, "port", "\n".join(lines)))
    return findings or [Finding(Verdict.NOTE, "port", "this machine shows no serial port")]
