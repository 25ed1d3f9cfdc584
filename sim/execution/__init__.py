"""Running a study. Each subpackage holds the code of one kind of process or one stage; see CONTRIBUTING.md."""
