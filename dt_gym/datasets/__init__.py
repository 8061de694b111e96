"""Episodes for offline learning."""
