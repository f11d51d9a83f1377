"""From a table to one channel laid out in time, with its rate and its gaps."""
