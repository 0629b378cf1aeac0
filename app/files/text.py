"""Text from a file or a server, made safe to show."""


def printable(text: object) -> str:
    """With control characters spelt out, so that a terminal does not obey them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))
