"""From a steel's data sheet to its law, through the cell that the data were measured on."""
