"""The formats that data comes in, each read to a Table."""
