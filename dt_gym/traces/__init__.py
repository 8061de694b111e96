"""From measurement files to instances.

`containers` finds and unpacks the files, and `formats` opens each as a `Table` of whole columns.
`signals`, `times` and `devices` say which column is what and convert it, `roles` joins their
findings, `reader` and `resample` make a `Trace`, and `windows` cuts it into episodes.
"""
