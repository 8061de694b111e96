"""The environments. Read `plain` first: the others run a compiled copy of it, `kernel`."""
