"""The rule for any dynamics, and the compiled search over the controls that it rests on."""
