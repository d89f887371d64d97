"""Drawing the cases that an algorithm is tested on."""
