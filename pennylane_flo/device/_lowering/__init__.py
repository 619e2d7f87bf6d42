"""Turns PennyLane operations into the engine's steps.

``_expand`` breaks each operation into gates by the table in ``_rules``; ``_assemble`` moves the
one-qubit gates that are not Gaussian into the input state or the read-out, and merges the rest.
"""
