"""Reading a plant's records as people keep them. Nothing is guessed or left out without a word.

- `table` and `columns` give a file's cells, and errors that name their row and column.
- `cells`, `grades` and `events` say what the cells of one column mean.
- `lives_file` reads a row for each lifetime. In turn, `titles` finds the columns, `life_rows` reads each row, and
  `repeats` makes lives of an asset's rows.
- `log` and `measurements`, with `inspection_sheet` and `pairing`, read a row for each inspection.
- `today` reads a row for each asset as it is now.
"""
