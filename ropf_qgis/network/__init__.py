"""The Network page: which layers make the network, and what is wrong with them."""
