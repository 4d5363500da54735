"""The path's gain and the images, against frequency."""
