"""One reader per kind of file. Each imports its library only when such a file is opened."""
