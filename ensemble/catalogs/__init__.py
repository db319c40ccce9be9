"""Catalog files to positions and weights.

`settings` says what to read and `formats` opens it. `binding` matches the expressions to a file's columns, `selection`
cuts and judges each block of rows, and `reading` gathers the blocks into pieces. `files.Catalog` offers all that as a
`Source`.
"""
