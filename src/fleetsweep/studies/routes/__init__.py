"""Tonight's van routes: which van stops where, and how many vehicles it loads or leaves."""
