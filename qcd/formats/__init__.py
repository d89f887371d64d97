"""Reading and writing files, one module a format. Nothing here unpickles or evaluates what it reads."""
