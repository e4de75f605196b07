"""Read records that are more than one outcome a row: times, counts in time, and visits."""
