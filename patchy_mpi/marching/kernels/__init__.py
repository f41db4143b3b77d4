"""The compiled parts of the march."""
