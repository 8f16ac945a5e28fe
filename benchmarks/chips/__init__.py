"""The accuracy of both classifiers of chips on real data, beside their rivals."""
