# The channel to covsim, and the functions through which R code gets the study's saved files.
# R runs this file in place of the user's profile, and it then runs that profile. So the profile can be a saved one too.
local({
  # See start_with_channel in estimators/common/platforms.py.
  ends <- commandArgs(trailingOnly = TRUE)
  if (startsWith(ends[1], "/")) {
    requests <- file(ends[1], "rb", raw = TRUE)
    replies <- file(ends[2], "wb", raw = TRUE)
  } else {
    month <- 31 * 24 * 3600
    requests <- replies <- socketConnection("127.0.0.1", as.integer(ends[1]), blocking = TRUE, open = "a+b", timeout = month, options = "no-delay")
    writeBin(charToRaw(Sys.getenv(ends[2])), replies)
  }

  send <- function(message) {
    bytes <- serialize(message, NULL, xdr = FALSE, version = 2)
    writeBin(as.double(length(bytes)), replies)
    writeBin(bytes, replies)
    flush(replies)
  }
  receive <- function() {
    size <- readBin(requests, "double")
    if (length(size) == 0) quit(save = "no")
    unserialize(readBin(requests, "raw", size))
  }
  # See RFunction.answer for the questions.
  ask <- function(question, ...) {
    send(list(enc2utf8(c(question, folder_now(), ...))))
    receive()
  }

  # The user's folder may be gone. R then stays where it is, and only remembers which folder was meant.
  moved <- c(real = "", meant = "")
  folder_now <- function() if (identical(getwd(), moved[["real"]])) moved[["meant"]] else getwd()
  from_here <- function(path) if (grepl("^([/~\\\\]|[A-Za-z]:)", path)) path else file.path(folder_now(), path)
  enter <- function(folder) {
    force(folder)
    if (dir.exists(folder)) setwd(folder)
    moved <<- c(real = getwd(), meant = folder)
  }
  in_folder <- function(folder, code) {
    before <- list(getwd(), moved)
    on.exit({ setwd(before[[1]]); moved <<- before[[2]] })
    enter(folder)
    code
  }
  saved_setwd <- function(dir) {
    before <- folder_now()
    if (is.character(dir) && ask("has saved files", dir) && !dir.exists(dir)) enter(from_here(dir)) else setwd(dir)
    invisible(before)
  }

  # This replaces source(). It gets the text from covsim, which keeps one version of each file.
  saved_source <- function(file, local = FALSE, ..., chdir = FALSE, encoding = NULL) {
    home <- if (isTRUE(local)) parent.frame() else if (is.environment(local)) local else globalenv()
    if (missing(file)) return(base::source(local = home, ...))
    if (!is.character(file) || grepl("^[a-z]+://", file)) return(base::source(file, home, ...))
    text <- ask("source", file)
    if (is.null(text)) stop("cannot find the file ", file, " to source")
    run <- function() base::source(exprs = parse(text = text, keep.source = FALSE, encoding = "UTF-8"), local = home, echo = FALSE)
    if (chdir) in_folder(from_here(dirname(file)), run()) else run()
  }
  saved_sys_source <- function(file, envir = baseenv(), chdir = FALSE, ...) saved_source(file, envir, chdir = chdir)

  # A function that lists files. If its list has led to saved files, the same call always gives that list.
  with_saved_list <- function(name) {
    function(...) {
      found <- get(name, baseenv())(...)
      saved <- ask("list", paste(c(name, deparse(list(...))), collapse = ""), found)
      if (is.null(saved)) found else as.character(unlist(saved))
    }
  }

  # The condition is not an error, so that a tryCatch(error = ) in the method does not catch it.
  not_applicable <- function(reason = "") {
    stop(structure(class = c("covsim_not_applicable", "condition"), list(message = as.character(reason), call = NULL)))
  }

  offered <- list(source = saved_source, sys.source = saved_sys_source, setwd = saved_setwd, not_applicable = not_applicable)
  for (name in c("list.files", "dir", "Sys.glob")) offered[[name]] <- local({ own <- name; with_saved_list(own) })
  attach(c(offered, .channel = environment()), name = "covsim", warn.conflicts = FALSE)

  # R's own rule: the file that R_PROFILE_USER names, or else the one in the working folder, or else the one at home.
  run_profile <- function() {
    chosen <- Sys.getenv("COVSIM_R_PROFILE", NA)
    if (is.na(chosen)) Sys.unsetenv("R_PROFILE_USER") else Sys.setenv(R_PROFILE_USER = chosen)
    saved <- if (is.na(chosen)) ask("profile")
    if (length(saved) && nzchar(saved)) {
      enter(saved)
      return(saved_source(".Rprofile"))
    }
    files <- if (is.na(chosen)) c(if (is.null(saved)) ".Rprofile", "~/.Rprofile") else chosen
    for (file in files) if (file.exists(file)) return(base::source(file))
  }
  if (Sys.getenv("R_PROFILE_USER") == Sys.getenv("COVSIM_R_CHANNEL")) run_profile()
  invisible()
}, new.env(parent = baseenv()))
