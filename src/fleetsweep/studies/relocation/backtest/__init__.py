"""What the policies would have earned on days that really happened."""
