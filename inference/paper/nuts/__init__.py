"""The method `nuts`."""
