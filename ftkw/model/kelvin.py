"""Temperatures that are typed with their unit."""


class Kelvin(float):
    """A temperature that was typed with its unit, like 15K or 60mK. Only a job in kelvin takes it."""


def without_kelvin(text: str) -> tuple[str, int]:
    """Return the text without a final K or mK, and how many of that unit make a kelvin. Without one that is 0."""
    bare = text.strip()
    if bare[-1:] not in ("K", "k", "\u212a"):
        return text, 0
    return (bare[:-2], 1000) if bare[-2:-1] == "m" else (bare[:-1], 1)
