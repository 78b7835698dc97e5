"""The only reader of logs: tables, timestamps and timelines."""
