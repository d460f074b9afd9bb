"""From a utility's own layers to a network, as a profile describes them.

`profile`, `roles` and `guess` need only the standard library, so the form opens before anything is installed.
"""
