"""Pictures of results, with PyVista and Matplotlib."""
