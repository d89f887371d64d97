"""What qcd stores beside a matrix or in place of one: versions, dimensions, uncertainty, truth and results."""
