"""Emitters that nobody labelled. Events that have a label are told apart within it."""
