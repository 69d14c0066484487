"""Results on disk: run folders, their formats, and writing that loses nothing."""
