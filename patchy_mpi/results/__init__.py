"""A solution as users see it: queries, plots, export and comparison."""
