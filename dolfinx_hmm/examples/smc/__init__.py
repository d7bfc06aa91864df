"""The soft magnetic composite benchmark of Niyonzima, Geuzaine and Schöps."""
