"""The `tree` model: moves on a scenario tree, with no request refused while a vehicle idles."""
