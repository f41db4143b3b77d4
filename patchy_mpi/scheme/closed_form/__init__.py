"""The rule for velocities that fill an ellipsoid around 0: the minimum over the controls in closed form."""
