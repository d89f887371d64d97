"""Text file formats, and the parsing of their lines, cells and numbers."""
