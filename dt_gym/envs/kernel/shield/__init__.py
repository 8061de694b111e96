"""The shield: changes an action as little as it can, so that it breaks no limit."""
