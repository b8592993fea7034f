"""The judgement of simulations, margins, clearing times and secure dispatches."""
