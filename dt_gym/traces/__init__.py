"""From measurement files to episodes. Start at `reader`.

`formats/` opens each file as a `Table` of `Column`s. `roles/` finds the columns that hold the time,
the device and the signal. `series` splits the rows by device, `resample` puts the devices on one
clock, and `windows` cuts episodes out of the result.
"""
