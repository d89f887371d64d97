"""What more can be said of an ordered process that is not Markovian: its hidden causes and its memory."""
