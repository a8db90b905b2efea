"""What no design can beat, under the names of the theory page. `proof` drives the trees."""
