"""Reading and writing a store: its results, its root, its lock, and the workspaces of unfinished objects."""
