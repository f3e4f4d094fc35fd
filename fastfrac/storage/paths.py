"""File names as users write them."""

import os
from pathlib import Path


def user_path(given: str | os.PathLike[str]) -> Path:
    """With ~ expanded, and a link followed, so that writing replaces its target and not the link."""
    text = os.path.expanduser(given)
    if text.startswith("~") and not os.path.lexists(text):
        raise ValueError(
            f"there is no home folder called {Path(text).parts[0]}; for a file of that name write ./{text}"
        )
    # A link to a pipe, such as /dev/stdin, has no target that could be opened.
    if not os.path.islink(text) or (os.path.exists(text) and not os.path.isfile(text)):
        return Path(text)
    if os.path.islink(target := os.path.realpath(text)):
        raise ValueError(f"{text} is a link that leads back to itself")
    return Path(target)
