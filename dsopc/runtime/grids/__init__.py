"""What the methods that solve at gridpoints share."""
