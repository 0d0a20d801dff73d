"""From the receivers' epochs to one table of comparable observations."""
