"""Problems from the folders and files that hold them."""
