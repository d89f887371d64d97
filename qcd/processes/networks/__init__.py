"""A process as a network of small channels, and the questions that can be answered without its matrix."""
