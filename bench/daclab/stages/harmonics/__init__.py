"""What the methods that read a sine's harmonics share."""
