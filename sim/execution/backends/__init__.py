"""Where blocks are computed. `interface.py` says what the driver may ask of a backend."""
