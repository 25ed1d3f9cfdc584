# The R end of sim/r/session.py. It lives apart from the global environment, which is the user's.
if (!"covsim" %in% search()) base::source(Sys.getenv("COVSIM_R_CHANNEL"))  # an .Renviron has named another profile
local({
  loaded <- new.env()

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

  # Each function has its own global variables and options. They are put aside while another function runs.
  current <- NULL
  kept <- new.env()
  state_now <- function() {
    variables <- as.list.environment(globalenv(), all.names = TRUE)
    list(variables = variables[names(variables) != ".Random.seed"], options = as.pairlist(as.list(.Options)))
  }
  first_state <- state_now()
  switch_to <- function(token) {
    if (identical(token, current)) return()
    state <- kept[[token]]
    if (is.null(state)) state <- first_state
    # Most functions set neither variables nor options. The seed does not count, because every call replaces it.
    is_same <- !length(state$variables) && all(names(globalenv()) == ".Random.seed") && identical(.Options, state$options)
    now <- if (is_same) state else state_now()
    if (!is.null(current)) kept[[current]] <- now
    if (!is_same) {
      rm(list = names(now$variables), envir = globalenv())
      list2env(state$variables, globalenv())
      if (!identical(state$options, now$options)) options(as.list(state$options))
    }
    current <<- token
  }

  is_part_of_r <- function(package) identical(as.character(getNamespaceVersion(package)), as.character(getRversion()))

  # By token, the generators that a file has chosen with RNGkind(), if they are not R's default ones.
  generators <- new.env()
  usual_generators <- c("Mersenne-Twister", "Inversion", "Rejection")

  # `seed` is a whole state of the Mersenne Twister. Another generator takes as many of its words as it can.
  set_generators <- function(kinds, seed) {
    words <- replace(seed[-(1:2)], is.na(seed[-(1:2)]), 0L)
    suppressWarnings(set.seed(words[1], kinds[1], kinds[2], kinds[3]))
    code <- get(".Random.seed", globalenv())[1]
    if (kinds[1] == "Mersenne-Twister") assign(".Random.seed", c(code, seed[-1]), globalenv())
    if (kinds[1] == "L'Ecuyer-CMRG") {
      assign(".Random.seed", c(code, abs(words[1:6])), globalenv())
      parallel::mc.reset.stream()
    }
  }

  # An argument's default, if it is a constant such as "normal", -1 / 2 or c(1, 2). Otherwise NULL.
  constant_in <- function(default) {
    harmless <- c("(", "+", "-", "*", "/", "^", ":", "sqrt", "log", "exp", "pi", "c", "list", "rep", "seq")
    if (all(all.names(default) %in% harmless)) tryCatch(eval(default, baseenv()), condition = function(condition) NULL)
  }

  load_function <- function(token, source, folder, name, has_default_generators) {
    switch_to(token)
    home <- loaded[[token]]
    if (is.null(home)) {
      home <- new.env(parent = globalenv())
      set.seed(0, "default", "default", "default")
      code <- parse(text = source, keep.source = FALSE, encoding = "UTF-8")
      in_folder(folder, suppressPackageStartupMessages(eval(code, home)))
      if (!has_default_generators && !identical(RNGkind(), usual_generators)) generators[[token]] <- RNGkind()
    }
    method <- get0(name, home, mode = "function")
    if (is.null(method)) stop("the file defines no function ", name)
    used <- used_by(name, home)
    named <- unique(unlist(lapply(Filter(is.function, used), function(own) packages_in(body(own)))))
    # If the code calls requireNamespace, its packages are optional.
    if (!any(vapply(Filter(is.function, used), function(own) "requireNamespace" %in% all.names(body(own)), NA))) {
      for (package in named) loadNamespace(package)
    }
    loaded[[token]] <- home
    arguments <- formals(args(method))
    required <- vapply(arguments, function(default) identical(default, quote(expr = )), NA)
    constants <- lapply(replace(unname(as.list(arguments)), required, list(NULL)), constant_in)
    defaults <- lapply(constants, function(value) if (!is.null(value)) list(serialize(value, NULL, xdr = FALSE), portable(value)))
    code <- deparse(used, control = c("digits17", "showAttributes", "niceNames"))
    packages <- sort(Filter(Negate(is_part_of_r), loadedNamespaces()))
    versions <- vapply(packages, function(package) as.character(getNamespaceVersion(package)), "", USE.NAMES = FALSE)
    list(
      as.character(names(arguments)), as.character(names(arguments)[required]), defaults, enc2utf8(code),
      c("R", packages), c(as.character(getRversion()), versions)
    )
  }

  text <- function(labels) enc2utf8(as.character(labels))
  labels_of <- function(labels) replace(text(labels), is.na(labels), "NA")

  # A result as (names, row names, dimensions, values), with no attributes. For a matrix, the names are those of the
  # columns. Numbers without labels are given as they are. Of any other kind of object, only the class is given.
  described <- function(value) {
    about <- attributes(value)
    if (is.double(value) && is.null(about)) return(value)
    if (is.double(value) && length(about) == 1 && is.character(labels <- about[["names"]]) && !anyNA(labels)) {
      return(list(enc2utf8(labels), character(), double(), as.double(value)))
    }
    if (inherits(value, "htest")) {
      estimate <- unname(value$estimate)
      if (length(estimate) == 2 && !is.null(value$conf.int)) estimate <- estimate[1] - estimate[2]  # two samples
      usual <- c("estimate", "conf.int", "p.value", "statistic", "parameter", "null.value", "stderr")
      further <- Filter(function(part) is.numeric(part) && length(part) == 1, unclass(value)[!names(value) %in% usual])
      value <- c(further, list(
        estimate = if (length(estimate) == 1) estimate, lower = value$conf.int[1], upper = value$conf.int[2],
        pvalue = unname(value$p.value), level = attr(value$conf.int, "conf.level"),
        statistic = if (length(value$statistic) == 1) unname(value$statistic), `_htest` = length(value$estimate)
      ))
      value <- Filter(Negate(is.null), value)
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

  # Any value with its type, as (kind, names, dimensions, values, levels or row names). For a matrix, the names are those
  # of the columns. Code and environments are NULL.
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
    if (!typeof(value) %in% c("character", "double", "integer", "logical")) return(NULL)
    values <- if (is.character(value)) text(unclass(value)) else as.double(unclass(value))
    if (is.matrix(value)) entry(typeof(value), values, rownames(value), colnames(value)) else entry(typeof(value), values)
  }

  # A matrix in a data frame, such as Surv(time, status), becomes several columns.
  flattened <- function(table) {
    columns <- lapply(table, function(column) if (is.matrix(column)) as.data.frame(unclass(column)) else column)
    do.call(data.frame, c(columns, check.names = FALSE))
  }

  # The latest sample that a design was asked to keep. It is serialised, so that each method gets its own copy.
  kept_sample <- NULL
  restored <- function(value) {
    if (!inherits(value, "covsim_value")) return(value)
    if (!is.null(attr(value, "element"))) return(unserialize(unclass(value))[[attr(value, "element")]])
    if (length(value)) return(unserialize(unclass(value)))
    if (is.null(kept_sample)) stop("no sample was drawn")
    unserialize(kept_sample)
  }

  # The arguments are passed as variables, so that a message or a traceback does not spell out the whole sample.
  call_with <- function(names) {
    symbols <- stats::setNames(lapply(names, as.name), replace(names, names == ".sample", ""))
    as.call(c(quote(.function), symbols))
  }
  calls <- new.env()

  call_function <- function(token, name, returns, seed, values) {
    switch_to(token)
    if (returns == "kept") kept_sample <<- NULL
    for (k in seq_along(values)) if (is.object(values[[k]])) values[k] <- list(restored(values[[k]]))
    known <- calls[[name]]
    if (is.null(known) || !identical(known$names, names(values))) {
      known <- calls[[name]] <- list(names = names(values), call = call_with(as.character(names(values))))
    }
    values$.function <- get(name, loaded[[token]], mode = "function")
    kinds <- generators[[token]]
    if (is.null(kinds)) assign(".Random.seed", seed, globalenv()) else set_generators(kinds, seed)
    value <- eval(known$call, values, baseenv())
    if (returns == "result") return(described(value))
    serialised <- serialize(value, NULL, xdr = FALSE)
    if (returns != "kept") return(list(serialised, portable(value), if (returns == "both") described(value)))
    kept_sample <<- serialised
    NULL
  }

  # A message holds any number of requests. Each is answered as soon as it is done, so that Python always knows which
  # one is running.
  waiting <- list()
  answered <- spent <- 0
  warned <- character()
  cpu_seconds <- function() sum(.subset(proc.time(), -3), na.rm = TRUE)
  answer <- function(value, error = character()) {
    force(value)
    before <- spent
    spent <<- cpu_seconds()
    send(list(value, enc2utf8(error), enc2utf8(warned), spent - before))
    warned <<- character()
    answered <<- answered + 1
  }
  serve <- function() {
    repeat {
      if (answered == length(waiting)) {
        waiting <<- receive()
        answered <<- 0
        spent <<- cpu_seconds()
      }
      request <- waiting[[answered + 1]]
      answer(do.call(if (request[[1]] == "load") load_function else call_function, request[-1]))
    }
  }

  send(list(NULL, character(), character(), 0))  # R has started
  repeat {
    tryCatch(
      withCallingHandlers(
        serve(),
        warning = function(warning) {
          warned <<- c(warned, unname(conditionMessage(warning)))
          tryInvokeRestart("muffleWarning")
        }
      ),
      covsim_not_applicable = function(condition) answer(NULL, c("not applicable", conditionMessage(condition))),
      error = function(condition) {
        answer(NULL, c(if (inherits(condition, "packageNotFoundError")) "package" else "", conditionMessage(condition)))
      }
    )
  }
}, new.env(parent = get(".channel", "covsim")))
