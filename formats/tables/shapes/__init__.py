"""From a table as people keep it to one with our headings and a row for each path."""
