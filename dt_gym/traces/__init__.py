"""From measurement files to instances. Start at `reader`.

`formats/` opens each file as a `Table`, and `columns/` finds its time, device and signal. `series`
splits it by device, `resample` puts the devices on one clock, and `windows` cuts out episodes.
"""
