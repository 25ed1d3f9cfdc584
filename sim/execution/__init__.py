"""Running a study. Each subpackage holds the code of one place or one stage; CONTRIBUTING.md explains them."""
