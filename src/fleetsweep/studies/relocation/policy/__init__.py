"""The `policy` model: moves during the day, from learned values of vehicles."""
