"""From measurement files to instances.

`text` and `arrays` open a file as a `Table`, `columns` says which column is what, `cells` and
`times` convert them, `reader` and `resample` make a `Trace`, and `windows` cuts it into episodes.
"""
