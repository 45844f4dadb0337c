"""The results folder: schemas, storage and disclosure control."""
