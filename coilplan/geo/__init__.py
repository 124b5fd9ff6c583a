"""Roads a bus may drive, places on them, and the paths between those places."""
