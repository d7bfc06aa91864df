"""One folder an example, with its case and its geometry."""
