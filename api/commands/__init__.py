"""One module for each command. They import their work on use, so that `--help` is instant."""
