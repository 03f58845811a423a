"""Reading a plant's records as people keep them. Nothing is guessed or left out without a word.

- `table` and `columns`: a file's cells, and errors that name their row and column.
- `numbers`, `times`, `months`, `ages`, `grades`, `actions` and `endings`: what the cells of one column mean.
- `lives_file`: a row for each lifetime. In turn, `titles` finds the columns, `life_rows` reads each row, `plausibility`
  checks the ages, `renewals` makes lives of an asset's rows, and `life_labels` adds modes, groups and names.
- `log` and `measurements`, with `inspection_sheet` and `pairing`: a row for each inspection.
- `today`: a row for each asset as it is now.
"""
