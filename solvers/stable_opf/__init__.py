"""The cheapest stable dispatch, by Ipopt on discretised swing equations."""
