"""The arithmetic behind the paper's formulas: compiled inner loops, and Riccati's hard cases."""
