"""The formats on disk: the result folder, its tables, fields and checkpoints."""
