"""The decoder: works out powers and airtimes for `actions="targets"` and `actions="pick"`.

It is a heuristic, and its constants are part of the released dynamics: other values need a new id.
"""
