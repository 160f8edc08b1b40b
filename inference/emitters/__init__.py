"""Several emitters that nobody labelled: which events, or which rows, are whose."""
