"""Opens CSV, Excel, Parquet and JSON files as tables, and parses the values in their cells."""
