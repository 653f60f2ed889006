"""Take passwords out of what is stored or shown."""

from __future__ import annotations

import re
from typing import Any

_SECRET = r"passw|passphrase|pwd|secret|token|credential|(?:api|private)[_-]?key"
SECRET_KEY = re.compile(_SECRET, re.IGNORECASE)
URL_LOGIN = re.compile(r"(?<=://)[^/]*@")
URL_PARAMETER = re.compile(rf"([?&][\w-]*(?:{_SECRET})[\w-]*=)[^&\s]*", re.IGNORECASE)


def without_secrets(value: Any) -> Any:
    """A copy of JSON data without keys that are named like a secret, and with none in its URLs."""
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items() if not SECRET_KEY.search(key)}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return URL_PARAMETER.sub(r"\1", URL_LOGIN.sub("", value)) if isinstance(value, str) else value
