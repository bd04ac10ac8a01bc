"""A file for each public function, and the one pipeline that they share."""
