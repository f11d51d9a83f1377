"""From a table to trials: their outcomes, reaction times, order and spikes."""
