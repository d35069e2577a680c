"""Users' text made safe to print: a control character is shown, never obeyed."""


def shown(text: str) -> str:
    """The text on one line, with escapes for whatever is not printable. Different keys stay different."""
    return text if text.isprintable() else "".join(map(_shown_character, text))


def _shown_character(character: str) -> str:
    if character.isprintable():
        return character
    # A key can hold the two characters \n, and \xHH is a byte that is not UTF-8. But no key holds the text
    # \uHHHH for a real character, so this form alone is free.
    code = ord(character)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
