"""Binary file formats, one module each."""
