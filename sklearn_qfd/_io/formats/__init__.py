"""One reader for each format of marks. Each returns a list of `ImageAnnotations`."""
