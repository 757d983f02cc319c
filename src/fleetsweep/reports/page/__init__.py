"""The HTML report. Each module here turns one part of a store into panels."""
