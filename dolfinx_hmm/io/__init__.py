"""Case files, meshes, B-H files, results and checkpoints."""
