"""The default operator: each part of the scene as the best frame of a bracket would show it.

`frames` chooses the bracket, `overview` settles the broad tones on a small copy, and `detail`
solves the windowed problem at full size, anchored to them.
"""
