"""A buck converter's choke, on a gapped pot core of ferrite."""
