# Student's interval. For a function in R, write _target_: my_file.R::my_function
_target_: study.student
