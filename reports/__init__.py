"""Scripts that remake the reports beside them. Run each from the project root, as `python -m reports.NAME`."""
