"""The scikit-learn estimators, which validate, call the mathematics, and store."""
