"""What passes between the driver, the workers and their children."""
