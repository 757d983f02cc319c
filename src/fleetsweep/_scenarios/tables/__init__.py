"""Files as people save them, opened as tables, and the values in their cells."""
