"""Colouring the domain into patches, solving one, and checking how well they fit together."""
