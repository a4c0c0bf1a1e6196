"""The loss distribution without sampling."""
