"""A slot's data: equalised through the channel that the pilots gave, and held against it."""
