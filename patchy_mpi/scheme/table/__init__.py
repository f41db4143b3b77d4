"""The search's equation from a table of steps, for functions that ignore some coordinates.

A vehicle mostly moves alike wherever it is. Its steps then need working out only once for each heading and
speed, and an update is a few multiplications per control.
"""
