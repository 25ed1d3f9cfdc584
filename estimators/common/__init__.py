"""What the models and the framework both build on: `Interval`, argument checks, type aliases and lazy imports.

Nothing here loads numba. It is no part of the public interface.
"""
