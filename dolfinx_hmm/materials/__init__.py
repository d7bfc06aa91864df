"""Laws h(b) and their state. Nothing here knows a mesh."""
