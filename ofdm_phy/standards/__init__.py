"""A folder for each standard, behind the interface in `base`. `registry` lists them."""
