"""Finds the known word that a misspelt one stands for, if any is near enough to suggest."""

from collections.abc import Iterable

# One wrong letter in four. Below this, unrelated words such as velocity and viscosity match.
_LEAST_LIKENESS = 0.75
# Counted in both words, so that a wrong letter is two. It keeps solubility from mobility.
_MOST_UNMATCHED_LETTERS = 3
# A word stands for a longer one that begins with it, as tol does for tolerance.
_SHORTEST_ABBREVIATION = 3
# Two words that begin with so many equal letters are near, as diffusion and diffusivity are.
_SHORTEST_STEM = 6
# Only so much of a word is compared, since the cost grows faster than its length.
_LONGEST_WORD = 80


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` most resembles, or None if it resembles none."""
    candidates = [other for other in known if is_near(word, other)]
    return max(candidates, key=lambda other: likeness(word, other), default=None)


def is_near(word: str, other: str) -> bool:
    """Tell whether two words differ only by a slip of the fingers, or by their endings."""
    word = word.lower()
    other = other.lower()
    share = likeness(word, other)
    unmatched = round((1 - share) * (len(word) + len(other)))
    shorter, longer = sorted([word, other], key=len)
    return (
        (len(shorter) >= _SHORTEST_ABBREVIATION and longer.startswith(shorter))
        or word[:_SHORTEST_STEM] == other[:_SHORTEST_STEM]
        or word in _with_two_letters_swapped(other)
        or (share >= _LEAST_LIKENESS and unmatched <= _MOST_UNMATCHED_LETTERS)
    )


def likeness(word: str, other: str) -> float:
    """Return the share of their letters that two words have in common, from 0 to 1."""
    import difflib  # only a mistake needs it, and every job loads this module

    return difflib.SequenceMatcher(None, word[:_LONGEST_WORD].lower(), other.lower()).ratio()


def _with_two_letters_swapped(word: str) -> list[str]:
    return [word[:k] + word[k + 1] + word[k] + word[k + 2 :] for k in range(len(word) - 1)]
