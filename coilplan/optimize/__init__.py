"""An instance in, a plan out. Nothing here knows of geography."""
