"""Bytes to cells: encodings, delimiters, workbooks, and the row that holds the header."""
