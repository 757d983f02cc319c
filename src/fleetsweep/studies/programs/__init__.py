"""What the studies of users' own two-stage programs share, whichever file a model came from."""
