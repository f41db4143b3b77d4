"""Problems with a time axis: a semi-Lagrangian march from the last time to the first, a slice at a time."""
