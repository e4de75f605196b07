"""The public classes. Each method hands its work to an earlier stage."""
