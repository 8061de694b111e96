"""Playing policies that were trained with other libraries as they were trained."""
