"""The `listing` preset: a room as an editor of property photographs finishes it.

`preset` tells a room from an exterior. In a room, `room` finds the windows and the light, `colour`
the white of each place, `view` the windows' own exposure, and `exposure` evens the light.
"""
