"""Makes a user's text safe to show."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Returns the text with its control codes and its changes of direction written as escapes."""
    return _CONTROL.sub(lambda code: ascii(code[0])[1:-1], text)
