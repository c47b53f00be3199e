"""A user's text is shown, never obeyed: it may hold a terminal's escape codes."""


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else c.encode("unicode_escape").decode() for c in text)
