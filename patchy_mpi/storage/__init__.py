"""The result file's format, and the parallel write."""
