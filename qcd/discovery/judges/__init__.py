"""The judges, which decide whether an effect is present: by a threshold on its norm, or by a statistical test."""
