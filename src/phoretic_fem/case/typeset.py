"""Turns the signs of printed mathematics, as pasted from a paper, into those of a keyboard."""

import re

_SIGNS = {"−": "-", "–": "-", "‐": "-", "‑": "-", "≤": "<=", "≥": ">="}
_PRODUCT_SIGNS = "×·⋅∙"
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")


def as_typed(text: str, keep: str = "") -> str:
    """Return the text as it would be typed, so that `1×10⁻³` becomes `1*10^-3`.

    The signs in `keep` stay as they are.
    """
    for sign, typed in (_SIGNS | dict.fromkeys(_PRODUCT_SIGNS, "*")).items():
        if sign not in keep:
            text = text.replace(sign, typed)
    return _SUPERSCRIPT.sub(_typed_power, text)


def _typed_power(raised: re.Match[str]) -> str:
    """Write a superscript with ^, and in brackets if the text after it would join the exponent."""
    exponent = raised[0].translate(_LOWERED)
    would_run_on = re.match(r"[\w.]", raised.string[raised.end() :])
    return f"^({exponent})" if would_run_on else f"^{exponent}"
