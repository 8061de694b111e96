"""A run's log for TensorBoard, which is written if that is installed."""

import time
from collections.abc import Mapping
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Any


class Events:
    """Logs numbers by name and step. The folder is made when the first is logged."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._writer: Any = None

    def add(self, values: Mapping[str, Any], step: int) -> None:
        """Log those of `values` that are numbers."""
        if find_spec("tensorboard") is None:
            return
        # TensorBoard's own writer, since the usual one needs PyTorch.
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        self._writer = self._writer or EventFileWriter(str(self._folder), flush_secs=5)
        event = Event(wall_time=time.time(), step=step)
        for name, value in values.items():
            if isinstance(value, Real):
                event.summary.value.add(tag=name, simple_value=float(value))
        self._writer.add_event(event)

    def close(self) -> None:
        """Write what is pending."""
        if self._writer:
            self._writer.close()
