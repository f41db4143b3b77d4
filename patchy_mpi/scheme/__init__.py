"""The discrete equation: the stencil, the encoding of values, and the rules that minimise over controls."""
