"""Text, workbooks, JSON and DataFrames, to a header and rows."""
