"""Running methods in worker processes, so that a hang or a crash costs one episode."""
