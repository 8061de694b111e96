"""From bytes to tables. `detect` tells the format, and calls the file that reads it."""

from .detect import Source, open_object, open_source

__all__ = ["Source", "open_object", "open_source"]
