"""What every likelihood offers, and the proportional one that several models share."""
