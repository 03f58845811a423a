"""One file for each method. They know the tabular form or one model, and nothing of Gymnasium."""
