"""From a material's data sheet to its law, through what the data were measured on."""
