"""The `listing` preset: a room as an editor of property photographs finishes it.

`room` finds the windows and the light, `colour` the white of each place, and `exposure` evens the
light and gives the view an exposure of its own.
"""
