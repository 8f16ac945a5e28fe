"""The Fisher solution: moments, solvers, shrinkage and calibration."""
