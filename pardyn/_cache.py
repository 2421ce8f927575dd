"""Where results that are slow to make are kept between runs. The folder may be deleted at any time."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """`PARDYN_CACHE_DIR`, or `pardyn` in the user's cache folder."""
    if chosen := os.environ.get("PARDYN_CACHE_DIR"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pardyn"
