"""One file a format, each of which gives a table. `detect.open_table` picks among them."""
