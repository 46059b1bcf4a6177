"""Result files: their format, their checkpoints, and the tables that are read from them."""
