"""Text from users and files stays data."""

import json


def printable(text: str, keep: str = "") -> str:
    return "".join(letter if letter.isprintable() or letter in keep else ascii(letter)[1:-1] for letter in text)


def decoded(content: bytes) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a mark. A legacy code page spoils only its own letters."""
    return content.decode(json.detect_encoding(content), "replace")
