"""Writing files safely: each is written whole or not at all, and by one program at a time."""
