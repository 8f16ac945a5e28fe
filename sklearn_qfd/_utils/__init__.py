"""Small tools that know nothing of images: threads, blocks, progress, checks and saving."""
