"""A gapped pot core of irregular coated grains, as a body of revolution."""
