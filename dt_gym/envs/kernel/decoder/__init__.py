"""The decoder: works out powers and airtimes for `actions="targets"` and `actions="pick"`.

In each slot, `fading` and `estimates` work out what the links can deliver, `observe` shows that to
the agent, and `decode` turns the agent's action into (x, p, d) with the search in `airtime`.

It is a heuristic, and its constants are part of the released dynamics: other values need a new id.
"""
