"""The paper's EM algorithms, written by hand."""
