"""How often load is lost, and how flows spread when load is uncertain."""
