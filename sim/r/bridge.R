# The R end of sim/r/session.py. It lives apart from the global environment, which is the user's.
local({
  descriptors <- paste0("/dev/fd/", commandArgs(trailingOnly = TRUE))
  requests <- file(descriptors[1], "rb", raw = TRUE)
  replies <- file(descriptors[2], "wb", raw = TRUE)
  loaded <- new.env()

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

  # The user's folder may be gone. R then stays where it is, and only remembers which folder was meant.
  moved <- c(real = "", meant = "")
  folder_now <- function() if (identical(getwd(), moved[["real"]])) moved[["meant"]] else getwd()
  in_folder <- function(folder, code) {
    before <- list(getwd(), moved)
    on.exit({ setwd(before[[1]]); moved <<- before[[2]] })
    if (dir.exists(folder)) setwd(folder)
    moved <<- c(real = getwd(), meant = folder)
    code
  }

  # It stands in for source(), and gets the text from covsim, which keeps one version of each file.
  saved_source <- function(file, local = FALSE, ..., chdir = FALSE, encoding = NULL) {
    home <- if (isTRUE(local)) parent.frame() else if (is.environment(local)) local else globalenv()
    if (missing(file)) return(base::source(local = home, ...))
    if (!is.character(file) || grepl("^[a-z]+://", file)) return(base::source(file, home, ...))
    send(list(enc2utf8(file), enc2utf8(folder_now())))
    text <- receive()
    if (is.null(text)) stop("cannot find the file ", file, " to source")
    run <- function() base::source(exprs = parse(text = text, keep.source = FALSE, encoding = "UTF-8"), local = home, echo = FALSE)
    folder <- if (grepl("^[/~]", file)) dirname(file) else file.path(folder_now(), dirname(file))
    if (chdir) in_folder(folder, run()) else run()
  }
  saved_sys_source <- function(file, envir = baseenv(), chdir = FALSE, ...) saved_source(file, envir, chdir = chdir)
  # It is no error, so that a tryCatch(error = ) in the method does not stop it.
  not_applicable <- function(reason = "") {
    stop(structure(class = c("covsim_not_applicable", "condition"), list(message = as.character(reason), call = NULL)))
  }
  offered <- list(source = saved_source, sys.source = saved_sys_source, not_applicable = not_applicable)
  attach(offered, name = "covsim", warn.conflicts = FALSE)

  # The packages that some code names, also inside functions that have not run yet.
  packages_in <- function(code) {
    if (!is.call(code) && !is.pairlist(code)) return(character())
    parts <- Filter(function(part) !identical(part, quote(expr = )), as.list(code))
    head <- if (is.call(code) && is.name(code[[1]])) as.character(code[[1]]) else ""
    is_named <- head %in% c("::", ":::", "library") && length(code) > 1 && is.null(code$character.only)
    c(if (is_named) as.character(code[[2]])[1], unlist(lapply(parts, packages_in)))
  }

  # The function, and the user's functions and values that it refers to, by name.
  used_by <- function(name, home, found = list()) {
    where <- Find(function(place) exists(name, place, inherits = FALSE), list(home, globalenv()))
    if (is.null(where) || name %in% c(names(found), ".Random.seed")) return(found)
    thing <- get(name, where)
    found[name] <- list(thing)
    if (is.function(thing) && !is.primitive(thing)) {
      mentioned <- c(all.names(body(thing)), unlist(lapply(Filter(is.language, formals(thing)), all.names)))
      for (other in setdiff(mentioned, "")) found <- used_by(other, home, found)
    }
    found
  }

  # Each function has the global variables and the options to itself. They are put aside while another runs.
  current <- NULL
  kept <- new.env()
  first_state <- list(variables = as.list(globalenv(), all.names = TRUE), options = options())
  switch_to <- function(token) {
    if (identical(token, current)) return()
    if (!is.null(current)) kept[[current]] <- list(variables = as.list(globalenv(), all.names = TRUE), options = options())
    state <- if (is.null(kept[[token]])) first_state else kept[[token]]
    rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())
    list2env(state$variables, globalenv())
    options(state$options)
    current <<- token
  }

  is_part_of_r <- function(package) identical(as.character(getNamespaceVersion(package)), as.character(getRversion()))

  load_function <- function(token, source, folder, name) {
    switch_to(token)
    home <- loaded[[token]]
    if (is.null(home)) {
      home <- new.env(parent = globalenv())
      set.seed(0, "default", "default", "default")
      code <- parse(text = source, keep.source = FALSE, encoding = "UTF-8")
      in_folder(folder, suppressPackageStartupMessages(eval(code, home)))
    }
    method <- get0(name, home, mode = "function")
    if (is.null(method)) stop("the file defines no function ", name)
    used <- used_by(name, home)
    named <- unique(unlist(lapply(Filter(is.function, used), function(own) packages_in(body(own)))))
    # One that the code asks about first is optional.
    if (!any(vapply(Filter(is.function, used), function(own) "requireNamespace" %in% all.names(body(own)), NA))) {
      for (package in named) loadNamespace(package)
    }
    loaded[[token]] <- home
    arguments <- formals(args(method))
    required <- vapply(arguments, function(default) identical(default, quote(expr = )), NA)
    numbers <- vapply(arguments, function(default) if (is.numeric(default) && length(default) == 1) default else NaN, 0)
    code <- deparse(used, control = c("digits17", "showAttributes", "niceNames"))
    packages <- sort(Filter(Negate(is_part_of_r), loadedNamespaces()))
    versions <- vapply(packages, function(package) as.character(getNamespaceVersion(package)), "", USE.NAMES = FALSE)
    list(
      as.character(names(arguments)), as.character(names(arguments)[required]), unname(numbers), enc2utf8(code),
      c("R", packages), c(as.character(getRversion()), versions)
    )
  }

  text <- function(labels) enc2utf8(as.character(labels))
  labels_of <- function(labels) replace(text(labels), is.na(labels), "NA")

  # As (names, row names, dimensions, values), with no attributes. A matrix's names are its columns'.
  # Of what is no number, only the class is given.
  described <- function(value) {
    if (inherits(value, "htest")) {
      estimate <- unname(value$estimate)
      if (length(estimate) == 2 && !is.null(value$conf.int)) estimate <- estimate[1] - estimate[2]  # two samples
      usual <- c("estimate", "conf.int", "p.value", "statistic", "parameter", "null.value", "stderr")
      further <- Filter(function(part) is.numeric(part) && length(part) == 1, unclass(value)[!names(value) %in% usual])
      value <- c(further, list(
        estimate = if (length(estimate) == 1) estimate, lower = value$conf.int[1], upper = value$conf.int[2],
        pvalue = unname(value$p.value), level = attr(value$conf.int, "conf.level"),
        statistic = if (length(value$statistic) == 1) unname(value$statistic)
      ))
      value <- Filter(Negate(is.null), value)
    }
    if (is.matrix(value) && "se(coef)" %in% colnames(value)) {  # the coefficients of a Cox model
      se <- if ("robust se" %in% colnames(value)) "robust se" else "se(coef)"
      value <- value[, c(1, match(se, colnames(value)), ncol(value)), drop = FALSE]
      colnames(value) <- c("estimate", "se", "pvalue")
    }
    if (is.data.frame(value)) {
      has_terms <- "term" %in% names(value) && !is.numeric(value[["term"]])
      rows <- if (has_terms) value[["term"]] else if (is.character(attr(value, "row.names"))) row.names(value)
      columns <- unclass(value)[!(has_terms & names(value) == "term")]
      value <- lapply(columns, function(column) if (is.null(dim(column))) stats::setNames(column, rows) else column)
    }
    if (is.list(value)) {
      return(list(labels_of(names(value)), character(), double(), lapply(unname(unclass(value)), described)[seq_along(value)]))
    }
    if (!is.numeric(value) && !is.logical(value)) return(if (!is.null(value)) class(value)[1])
    if (!is.matrix(value)) return(list(labels_of(names(value)), character(), double(), as.double(value)))
    list(labels_of(colnames(value)), labels_of(rownames(value)), as.double(dim(value)), as.double(value))
  }

  # Any value with its type, as (kind, names, dimensions, values, levels or row names). Code and environments are NULL.
  portable <- function(value) {
    entry <- function(kind, values, extra = NULL, names = base::names(value)) {
      list(kind, labels_of(names), as.double(dim(value)), values, labels_of(extra))
    }
    if (is.data.frame(value)) {
      columns <- unclass(if (any(lengths(lapply(value, dim)))) flattened(value) else value)
      rows <- if (is.character(attr(value, "row.names"))) row.names(value)
      return(entry("data.frame", lapply(unname(columns), portable), rows, names(columns)))
    }
    if (is.factor(value)) return(entry(if (is.ordered(value)) "ordered" else "factor", as.double(value), levels(value)))
    if (inherits(value, c("Date", "POSIXt"))) return(entry("time", as.double(as.POSIXct(value)), names = NULL))
    if (is.list(value)) return(entry("list", lapply(seq_along(unclass(value)), function(k) portable(.subset2(value, k)))))
    if (is.character(value)) return(entry("character", text(unclass(value))))
    if (typeof(value) %in% c("double", "integer", "logical")) entry(typeof(value), as.double(unclass(value)))
  }

  # A matrix in a data frame, such as Surv(time, status), becomes several columns.
  flattened <- function(table) {
    columns <- lapply(table, function(column) if (is.matrix(column)) as.data.frame(unclass(column)) else column)
    do.call(data.frame, c(columns, check.names = FALSE))
  }

  call_function <- function(token, name, seed, first, arguments, returns) {
    switch_to(token)
    restored <- function(value) if (inherits(value, "covsim_value")) unserialize(unclass(value)) else value
    values <- lapply(c(first, arguments), restored)
    # By name, so that a message or a traceback does not spell out the whole sample.
    symbols <- stats::setNames(lapply(names(values), as.name), names(values))
    if (length(first)) {
      names(values)[1] <- ".sample"
      symbols <- c(quote(.sample), symbols[-1])
    }
    assign(".Random.seed", seed, globalenv())
    called <- list2env(c(values, .function = get(name, loaded[[token]], mode = "function")))
    value <- do.call(".function", symbols, envir = called)
    if (returns == "result") return(described(value))
    list(serialize(value, NULL, xdr = FALSE), portable(value), if (returns == "both") described(value))
  }

  repeat {
    request <- receive()
    warned <- error <- character()
    began <- proc.time()
    value <- tryCatch(
      withCallingHandlers(
        do.call(if (request[[1]] == "load") load_function else call_function, as.list(request[-1])),
        warning = function(warning) {
          warned <<- c(warned, conditionMessage(warning))
          tryInvokeRestart("muffleWarning")
        }
      ),
      covsim_not_applicable = function(condition) {
        error <<- c("not applicable", conditionMessage(condition))
        NULL
      },
      error = function(condition) {
        error <<- c(if (inherits(condition, "packageNotFoundError")) "package" else "", conditionMessage(condition))
        NULL
      }
    )
    seconds <- sum((proc.time() - began)[-3], na.rm = TRUE)
    send(list(value, enc2utf8(error), enc2utf8(unname(warned)), seconds))
  }
}, new.env(parent = baseenv()))
