"""The one door for every array, label and scene that a user hands over."""
