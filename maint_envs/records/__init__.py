"""Reading a plant's records as people keep them. Nothing is guessed or left out without a word.

- `table` and `columns`: a file's cells, and errors that name their row and column.
- `numbers`, `times`, `months`, `ages`, `grades`, `actions` and `endings`: what the cells of one column mean.
- `lives_file`, with `titles`, `life_ends`, `repeats` and `plausibility`: a row for each lifetime.
- `log` and `measurements`, with `inspection_sheet` and `pairing`: a row for each inspection.
- `today`: a row for each asset as it is now.
"""
