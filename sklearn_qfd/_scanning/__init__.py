"""What is behind `detection`: putting a classifier of chips to work on whole scenes."""
