"""Text with accents, where the locale is plain ASCII: it reaches the system as UTF-8, and comes back from it so."""

import os


def native(text: str) -> str:
    """As a path, an argument or an environment variable."""
    if not text.isascii():
        try:
            os.fsencode(text)
        except UnicodeEncodeError:
            return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def unescaped(text: str) -> str:
    """The reverse, for text that came from the system. Bytes that are not UTF-8 stay as they are."""
    try:
        return text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return text


def portable(text: str) -> str:
    """For a message, which must be valid Unicode."""
    return unescaped(text).encode(errors="replace").decode()
