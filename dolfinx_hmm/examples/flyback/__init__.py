"""A flyback converter on a ferrite pot core, wound with litz."""
