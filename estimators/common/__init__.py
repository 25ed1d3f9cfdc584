"""What the models and the framework both build on: `Interval`, argument checks, type aliases and lazy imports.

Nothing here loads numba. This package is not part of the public interface.
"""
