"""A loaded three-phase transformer."""
