"""The compiled parts of the feedback."""
