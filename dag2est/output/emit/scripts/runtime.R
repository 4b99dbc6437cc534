LINKS <- list(gaussian = identity, binomial = function(eta) expit(eta), poisson = exp)

# The means and contrasts, with 95% intervals. A ratio's standard error is that of its logarithm.
# With `coefficients`, the models' coefficients come first, in the table's units.
estimate <- function(data, coefficients = FALSE) {
  table <- read(data)
  stack <- list2env(list(table = table, blocks = list(), sources = list()))
  equations(table, stack)
  blocks <- Filter(function(block) coefficients || block$measure %in% MEASURES, stack$blocks)
  blocks <- blocks[order(match(vapply(blocks, `[[`, "", "measure"), MEASURES), na.last = FALSE)]
  found <- do.call(rbind, lapply(blocks, function(block) {
    influence <- block$influence %*% t(block$basis)
    if (!is.null(table$clusters)) influence <- rowsum(influence, table$clusters)
    limits <- mapply(interval, block$measure, block$estimate, sqrt(colSums(influence^2)), list(table$most))
    data.frame(block$names, block$estimate, t(limits), row.names = NULL)
  }))
  data.frame(setNames(found, c("name", "estimate", "std_error", "conf_low", "conf_high")), row.names = NULL)
}

# The standard error and the limits. A mean lies between 0 and `most`, if there is one.
interval <- function(measure, value, error, most) {
  margins <- qnorm(c(0.025, 0.975)) * error
  limits <- value + margins
  bounded <- !is.null(most) && measure != ""
  # With no events yet there is no error, which is no reason for certainty.
  if (bounded && error < if (abs(value) < 1e-9) 1e-7 else 1e-10) return(c(0, NA, NA))
  if (measure %in% RATIOS) return(c(error / value, value * exp(margins / value)))
  if (bounded && measure == "mean" && value > 0 && value < most && (limits[1] < 0 || limits[2] > most)) {
    share <- value / most # the interval moves to the logit scale for a risk, and the log scale for a count
    limits <- value / (share + (1 - share) * exp(-margins / (value * (1 - share))))
  }
  c(error, limits)
}

# ---- Values that carry their derivatives ----
# A prediction or a mean holds its slope in each linear predictor that it rests on, and arithmetic passes those on.
# So the sandwich is exact. Any function that is not defined for such a value stops with an error.

dual <- function(x, slopes) structure(list(x = x, slopes = slopes), class = "dual")
plain <- function(value) if (inherits(value, "dual")) value$x else value

# The chain rule. `slopes` has the slope of `x` in each of the `arguments`.
chained <- function(x, arguments, slopes) {
  found <- list()
  for (k in which(vapply(arguments, inherits, NA, "dual"))) {
    inner <- arguments[[k]]$slopes
    shared <- intersect(names(inner), names(found))
    if (!identical(slopes[[k]], 1)) inner <- lapply(inner, `*`, slopes[[k]])
    inner[shared] <- Map(`+`, inner[shared], found[shared])
    found[names(inner)] <- inner
  }
  if (length(found)) dual(x, found) else x
}

Ops.dual <- function(e1, e2) {
  if (missing(e2)) return(get(.Generic)(0, e1))
  a <- plain(e1)
  b <- plain(e2)
  x <- get(.Generic)(a, b)
  slopes <- switch(.Generic,
    "+" = list(1, 1), "-" = list(1, -1), "*" = list(b, a), "/" = list(1 / b, -x / b), "%%" = list(1, -(a %/% b)),
    "^" = list(b * a^(b - 1), if (inherits(e2, "dual")) x * log(a))
  )
  if (is.null(slopes)) x else chained(x, list(e1, e2), slopes)
}

Math.dual <- function(x, ...) {
  if (.Generic %in% c("floor", "round")) return(get(.Generic)(x$x))
  own <- call(.Generic, quote(x))
  slope <- if (.Generic == "abs") sign(x$x) else eval(D(own, "x"), list(x = x$x))
  chained(eval(own, list(x = x$x)), list(x), list(slope))
}

# Where `test` fails, `yes` may be undefined, and likewise for `no`.
ifelse <- function(test, yes, no) {
  size <- max(lengths(list(plain(test), plain(yes), plain(no))))
  test <- rep_len(plain(test) != 0, size)
  branch <- function(value, chosen) {
    if (!inherits(value, "dual")) return(0)
    dual(0, lapply(value$slopes, function(slope) replace(rep_len(slope, size), which(!chosen), 0)))
  }
  chained(base::ifelse(test, plain(yes), plain(no)), list(branch(yes, test), branch(no, !test)), list(1, 1))
}

only <- function(rows, value) ifelse(rows, value, 0)
minimum <- function(a, b) ifelse(a <= b, a, b)
maximum <- function(a, b) ifelse(a >= b, a, b)
clip <- function(x, low, high) minimum(maximum(x, low), high)
exp2 <- function(x) 2^x
expit <- function(x) chained(plogis(plain(x)), list(x), list(dlogis(plain(x))))
logit <- function(p) log(p / (1 - p))
log <- function(x) if (inherits(x, "dual")) base::log(x) else suppressWarnings(base::log(x))
sum_over <- function(visits, term) Reduce(`+`, lapply(visits, term))
all_over <- function(visits, term) Reduce(`&`, lapply(visits, term))
listed_over <- pooled_over <- function(visits, term) unlist(lapply(visits, term))

# A variable with a value for each visit, or for each regime, group and horizon.
indexed <- function() structure(new.env(), class = "indexed")
`[.indexed` <- function(x, ...) get(paste("at", ..., sep = "\r"), x, inherits = FALSE)
`[<-.indexed` <- function(x, ..., value) {
  assign(paste("at", ..., sep = "\r"), value, x)
  x
}

# ---- The blocks of the stack ----
# Each is solved as it comes, given those before it, and then has each person's influence on its parameters.

# weights (response - link(X beta + offset)) X, summed over each person's rows.
regression <- function(stack, name, response, formula, rows, family = stack$table$family, ...) {
  model <- fit_model(stack, name, family, formula, rows, list(response), ...)
  if (!is.null(stack$table$most) && family != "gaussian") check_separation(model, is_outcome = TRUE)
  model
}

# A logistic model of a treatment or an indicator, which is multinomial beyond two levels.
probability <- function(stack, name, event, formula, rows, t = NULL, ...) {
  keys <- key_of(event, t)
  observed <- unlist(stack$table$columns[keys], use.names = FALSE)
  later <- levels_of(stack$table, keys[1])[-1]
  responses <- setNames(lapply(later, function(level) 1 * (observed == level)), later)
  model <- fit_model(stack, name, "binomial", formula, rows, responses, t = t, ...)
  if (!length(stack$table$visits)) check_separation(model, is_outcome = FALSE)
  c(model, event = event)
}

# A logistic model that tells each row's shifted copy from the row itself. Its odds are the density ratio.
copies <- function(stack, name, shift, formula, rows, ...) {
  fit_model(stack, name, "binomial", formula, c(rows, rows), list(rep(0:1, each = length(rows))), shift = shift, ...)
}

fit_model <- function(stack, name, family, formula, rows, responses, t = NULL, weights = 1, offset = 0, learn = NULL,
                      shift = NULL) {
  if (!is.null(stack$blocks[[name]])) return(c(stack$blocks[[name]]$model, again = TRUE))
  design <- design_of(stack$table, at_visit(formula, t), t, rows, learn, shift)
  weights <- weights * stack$table$weights
  within <- function(value) rep_len(plain(value), length(rows))[rows]
  y <- matrix(unlist(lapply(responses, within)), ncol = length(responses))
  check_defined(name, rows, y, within(weights), within(offset))
  found <- newton(name, family, design$X, y, within(weights), within(offset) + design$offset)
  predictors <- lapply(seq_along(responses), function(k) {
    offset + replace(numeric(length(rows)), rows, design$X %*% found$beta[, k] + design$offset)
  })
  residuals <- Map(function(y, fitted) weights * (y - fitted), responses, linked(family, predictors))
  scores <- do.call(cbind, lapply(residuals, function(own) corrected_scores(stack, own, design$X, rows)))
  model <- c(list(stack = stack, name = name, family = family, design = design, t = t, y = y), found)
  levels <- if (length(responses) > 1) paste0("[", names(responses), "]") else ""
  stack$blocks[[name]] <- list(
    model = model, measure = "", names = paste0(name, rep(levels, each = ncol(design$X)), "[", design$names, "]"),
    estimate = c(design$basis %*% found$beta), basis = diag(length(responses)) %x% design$basis,
    influence = scores %*% pseudo_inverse(found$information)
  )
  model
}

# Each person's estimating functions, plus what they add to them all through the blocks before.
corrected_scores <- function(stack, residual, X, rows) {
  people <- length(stack$table$everyone)
  person <- (which(rows) - 1) %% people + 1
  scores <- matrix(0, people, ncol(X))
  scores[sort(unique(person)), ] <- rowsum(X * rep_len(plain(residual), length(rows))[rows], person)
  for (id in if (inherits(residual, "dual")) names(residual$slopes)) {
    source <- stack$sources[[as.integer(id)]]
    slope <- rep_len(residual$slopes[[id]], length(rows))[rows]
    used <- which(slope != 0 | is.na(slope)) # elsewhere the source may be undefined
    theirs <- source$X[(which(rows)[used] - 1) %% nrow(source$X) + 1, , drop = FALSE]
    influence <- stack$blocks[[source$name]]$influence[, source$columns, drop = FALSE]
    scores <- scores + influence %*% crossprod(theirs, X[used, , drop = FALSE] * slope[used])
  }
  scores
}

# A value that is X times some of a block's parameters.
from_block <- function(stack, name, x, X = matrix(1), columns = 1) {
  id <- length(stack$sources) + 1
  stack$sources[[id]] <- list(name = name, X = X, columns = columns)
  dual(x, setNames(list(1), id))
}

# The mean for each linear predictor. Several are those of a multinomial model's later levels.
linked <- function(family, predictors) {
  if (length(predictors) == 1) return(list(LINKS[[family]](predictors[[1]])))
  largest <- do.call(pmax, c(0, lapply(predictors, plain)))
  odds <- lapply(predictors, function(eta) exp(eta - largest))
  total <- Reduce(`+`, odds, exp(-largest))
  lapply(odds, function(own) own / total)
}

# Newton's method on orthonormal columns, with a step halved until it helps. Fitted values may go to their limit.
newton <- function(name, family, X, y, weights, offset) {
  fitted <- function(beta) do.call(cbind, linked(family, lapply(seq_len(ncol(y)), function(k) c(X %*% beta[, k]) + offset)))
  score <- function(beta) crossprod(X, weights * (y - fitted(beta)))
  length_of <- function(beta) sqrt(sum(score(beta)^2))
  information <- function(mean) {
    slope <- function(j, k) switch(family, gaussian = 1, poisson = mean[, 1], mean[, j] * ((j == k) - mean[, k]))
    each <- seq_len(ncol(y))
    do.call(rbind, lapply(each, function(j) do.call(cbind, lapply(each, function(k) crossprod(X, X * weights * slope(j, k))))))
  }
  beta <- matrix(0, ncol(X), ncol(y))
  size <- sum(abs(weights * (y - fitted(beta)))) + sum(abs(weights * y))
  for (iteration in 1:200) {
    if ((now <- length_of(beta)) <= 1e-13 * size) break
    step <- matrix(pseudo_inverse(information(fitted(beta))) %*% c(score(beta)), ncol(X))
    halvings <- Find(function(halvings) isTRUE(length_of(beta + step / 2^halvings) < now), 0:39)
    if (is.null(halvings)) break
    beta <- beta + step / 2^halvings
  }
  if (!isTRUE(length_of(beta) <= 1e-9 * size)) fail(name, " has no solution: simplify the model")
  list(beta = beta, fitted = fitted(beta), information = information(fitted(beta)))
}

pseudo_inverse <- function(symmetric) {
  parts <- eigen(symmetric, symmetric = TRUE)
  kept <- abs(parts$values) > 1e-14 * max(abs(parts$values))
  parts$vectors[, kept, drop = FALSE] %*% (t(parts$vectors[, kept, drop = FALSE]) / parts$values[kept])
}

check_separation <- function(model, is_outcome) {
  if (isTRUE(model$again)) return()
  gaps <- abs(model$y - model$fitted)
  is_exact <- max(gaps) < 1e-7 && all(model$y %in% 0:1)
  if (is_outcome && is_exact && sum(model$y) > 15 && sum(1 - model$y) > 15) {
    fail(model$name, " has no solution: it predicts its outcome perfectly. Is that a covariate?")
  }
  if (!model$stack$table$survival && min(gaps) < 1e-10) {
    warn(model$name, " is separated: standard errors ignore the fitted values at their limit")
  }
}

check_defined <- function(name, rows, ...) {
  if (!any(rows)) fail(name, " has no solution, since it has no rows: check that some rows follow each regime")
  if (!all(is.finite(c(...)))) {
    fail(name, " needs a value that is undefined in some of its rows. A model cannot predict for rows unlike any ",
         "that it was fitted on, nor where a term is infinite: merge rare levels, or drop a term")
  }
}

fitted_means <- function(model, setting, t, rows, offset = 0) {
  own <- design_matrix(model$design, setting, if (is.null(t)) model$t else t, rows)
  linked(model$family, lapply(seq_len(ncol(model$beta)), function(k) {
    columns <- (k - 1) * nrow(model$beta) + seq_len(nrow(model$beta))
    from_block(model$stack, model$name, c(own$X %*% model$beta[, k]) + own$offset, own$X, columns) + offset
  }))
}

# With these treatments set, and all else as observed. It is NA where it is not known.
predict <- function(model, setting = list(), t = NULL, rows = NULL, offset = 0) {
  fitted_means(model, setting, t, rows, offset)[[1]]
}

# Of a level, or of the one that a regime gives. By default, of the observed one or of being retained.
chance <- function(model, regime = NULL, level = NULL, setting = list(), t = model$t, rows = NULL) {
  if (is.null(level)) level <- level_for(model$stack$table, model$event, t, regime)
  later <- fitted_means(model, setting, t, rows)
  each <- c(list(1 - Reduce(`+`, later)), later)
  levels <- levels_of(model$stack$table, key_of(model$event, t))
  if (length(level) == 1) return(each[[match(level, levels)]])
  Reduce(`+`, Map(function(own, chance) only(level == own, chance), levels, each))
}

check_positivity <- function(model, rows, regime = NULL, level = NULL, t = model$t) {
  if (sum(plain(chance(model, regime, level, list(), t, rows))[rows] < 1e-7, na.rm = TRUE) > 0.01 * sum(rows)) {
    fail("positivity fails: over 1% of the rows at risk have no chance of going on at ", key_of(model$event, t),
         ". Merge rare levels")
  }
}

# weights (value - mean), summed over each person's rows.
average <- function(stack, name, value, rows, weights = 1, measure = "") {
  if (is.null(stack$blocks[[name]])) {
    weights <- weights * stack$table$weights
    y <- rep_len(plain(value), length(rows))[rows]
    w <- rep_len(plain(weights), length(rows))[rows]
    check_defined(name, rows, y, w)
    root <- sum(w * y) / sum(w)
    if (!is.finite(root)) fail(name, " has no solution: check that some rows follow each regime")
    scores <- corrected_scores(stack, weights * (value - root), matrix(1, sum(rows)), rows)
    add_number(stack, name, measure, root, scores / sum(w))
  }
  from_block(stack, name, stack$blocks[[name]]$estimate)
}

add_number <- function(stack, name, measure, estimate, influence) {
  stack$blocks[[name]] <- list(measure = measure, names = name, estimate = estimate, basis = diag(1), influence = influence)
}

# An average that is reported.
mean_of <- function(stack, name, value, rows, weights = 1) {
  root <- plain(average(stack, name, value, rows, weights, "mean"))
  most <- stack$table$most
  if (!is.null(most) && min(abs(root), abs(root - most)) < 1e-8) {
    if (!stack$table$survival) fail(name, " is ", round(root), ", so it has no valid ratio or standard error")
    add_number(stack, name, "mean", round(root), 0 * stack$blocks[[name]]$influence)
  } else if (!is.null(most) && (root < 0 || root > most)) {
    warn(name, " is ", signif(root, 3), ", outside the outcome's range: too few events?")
  }
  from_block(stack, name, stack$blocks[[name]]$estimate)
}

# Where it is undefined, it is left out.
contrast <- function(stack, name, top, bottom = 1) {
  value <- top / bottom
  if (!is.finite(plain(value))) {
    if (!stack$table$survival) warn(name, " is undefined at these estimates, and is left out")
    return(NaN)
  }
  influence <- corrected_scores(stack, value - plain(value), matrix(1), TRUE)
  add_number(stack, name, sub("\\[.*", "", name), plain(value), influence)
  from_block(stack, name, plain(value))
}

# It is reported through its logarithm, so both its terms must be positive, as they are not before any event.
ratio <- function(stack, name, top, bottom) contrast(stack, name, if (top > 0 && bottom > 0) top else NaN, bottom)

# X'(means - link(X beta)). `lines` has each mean's row of X.
structural <- function(stack, name, terms, lines) {
  x <- do.call(rbind, lapply(lines, unlist))
  means <- vapply(stack$blocks[names(lines)], `[[`, 0, "estimate")
  family <- switch(stack$table$family, gaussian = gaussian(), binomial = binomial(), poisson = poisson())
  beta <- numeric(ncol(x))
  for (iteration in 1:100) {
    root <- sqrt(family$mu.eta(drop(x %*% beta)))
    slopes <- qr.coef(qr(x * root, tol = 1e-12), diag(1 / root, length(root)))
    step <- drop(slopes %*% (means - family$linkinv(drop(x %*% beta))))
    beta <- beta + if (family$link == "identity") step else step / max(1, abs(x %*% step))
  }
  influence <- do.call(cbind, lapply(stack$blocks[names(lines)], `[[`, "influence")) %*% t(slopes)
  stack$blocks[[name]] <- list(
    measure = name, names = paste0(name, "[", terms, "]"), estimate = beta, basis = diag(ncol(x)), influence = influence
  )
}

# ---- Formulas ----

# A formula's columns in `rows`, less those that are aliased, made orthonormal. Knots come from the rows `learn`.
design_of <- function(table, formula, t, rows, learn, shift) {
  check_defined(paste("the model", deparse1(formula)), rows)
  design <- list(table = table, formula = formula, learnt = new.env(), known = new.env())
  frame <- frame_of(table, formula, t)
  columns_of(design, frame[if (is.null(learn)) is_complete(frame) else learn, , drop = FALSE])
  if (!is.null(shift)) frame <- rbind(frame, frame_of(table, formula, t, under(table, shift)))
  own <- columns_of(design, frame[rows, , drop = FALSE])
  check_defined(paste("the model", deparse1(formula)), rows, own$X)
  check_terms(design, frame[rows, , drop = FALSE], own$X)
  parts <- qr(own$X, tol = 1e-10)
  design$kept <- parts$pivot[seq_len(parts$rank)]
  design$basis <- backsolve(qr.R(parts), diag(parts$rank), parts$rank) * sqrt(sum(rows))
  design$X <- own$X[, design$kept, drop = FALSE] %*% design$basis
  design$aliases <- design$basis %*% crossprod(design$X, own$X) / sum(rows)
  largest <- apply(abs(own$X), 2, max)
  c(design, list(offset = own$offset, names = colnames(own$X)[design$kept], units = replace(largest, largest == 0, 1)))
}

# Refuses what would not mean what it seems to: x^2 alone is just x, and mean(x) changes with the rows that it sees.
check_terms <- function(design, frame, X) {
  text <- outside <- deparse1(design$formula)
  for (depth in seq_len(lengths(gregexpr("(", text, fixed = TRUE)))) {
    outside <- gsub("(?<![[:alnum:]_.])\\(([^()]*)\\)", "[\\1]", outside, perl = TRUE)
    outside <- gsub("[[:alnum:]_.]+\\([^()]*\\)", "x", outside)
  }
  if (grepl("[[:alnum:]_] *\\^", outside)) fail("in the model ", text, ", write a power as in I(x^2)")
  some <- seq_len(min(ceiling(nrow(X) / 2), 100))
  again <- tryCatch(columns_of(design, frame[some, , drop = FALSE])$X, error = function(error) NULL)
  if (!isTRUE(all.equal(again, X[some, , drop = FALSE], check.attributes = FALSE))) {
    fail("in the model ", text, ", a term depends on the other rows. Use bs(), cr(), poly(), center() or scale()")
  }
}

# By default, wherever the columns are recorded and aliasing leaves a prediction determined.
design_matrix <- function(design, setting, t, rows) {
  frame <- frame_of(design$table, design$formula, t, under(design$table, setting))
  if (is.null(rows)) rows <- is_complete(frame)
  X <- matrix(NA_real_, length(rows), length(design$units))
  offset <- numeric(length(rows))
  if (any(rows)) {
    own <- columns_of(design, frame[rows, , drop = FALSE])
    X[rows, ] <- own$X
    offset[rows] <- own$offset
  }
  dropped <- !seq_along(design$units) %in% design$kept
  gaps <- abs(X - X[, design$kept, drop = FALSE] %*% design$aliases) %*% (dropped / design$units)
  X[which(gaps > 1e-7 * (1 + abs(X) %*% (1 / design$units))), ] <- NA
  list(X = X[, design$kept, drop = FALSE] %*% design$basis, offset = offset)
}

# A category has a column for every level, with the first last. So aliasing removes that one wherever it can.
columns_of <- function(design, frame) {
  model <- terms(design$formula, keep.order = TRUE)
  scope <- list2env(c(frame, formula_functions(design$learnt), shifts_in(frame)), parent = environment(design$formula))
  variables <- lapply(as.list(attr(model, "variables"))[-1], function(variable) {
    values <- eval(variable, scope)
    label <- gsub(" = ", "=", sub("^factor\\((.*)\\)$", "\\1", deparse1(variable)))
    if (is.matrix(values)) return(`colnames<-`(values, paste0(label, ".", seq_len(ncol(values)))))
    if (!is.factor(values) && !is.character(values)) return(matrix(values, nrow(frame), dimnames = list(NULL, label)))
    if (is.null(design$learnt[[label]])) {
      found <- if (is.factor(values)) levels(values) else sort(unique(values), method = "radix")
      design$learnt[[label]] <- c(found[-1], found[1])
    }
    levels <- design$learnt[[label]]
    `colnames<-`(diag(length(levels))[match(values, levels), , drop = FALSE], paste0(label, "=", levels))
  })
  product <- function(a, b) {
    first <- rep(seq_len(ncol(a)), each = ncol(b))
    second <- rep(seq_len(ncol(b)), ncol(a))
    `colnames<-`(a[, first, drop = FALSE] * b[, second, drop = FALSE], paste0(colnames(a)[first], ":", colnames(b)[second]))
  }
  each <- lapply(attr(model, "term.labels"), function(term) Reduce(product, variables[attr(model, "factors")[, term] > 0]))
  intercept <- if (attr(model, "intercept")) cbind(Intercept = rep(1, nrow(frame)))
  list(X = do.call(cbind, c(list(intercept), each)), offset = c(Reduce(`+`, variables[attr(model, "offset")], 0)))
}

# Each of these learns from the first rows that it sees, and keeps that for all others.
formula_functions <- function(learnt) {
  once <- function(value, part = "") {
    key <- paste(deparse1(sys.call(sys.parent())), part)
    if (is.null(learnt[[key]])) learnt[[key]] <- value
    learnt[[key]]
  }
  inner_quantiles <- function(x, count) quantile(x, seq_len(count) / (count + 1), names = FALSE)
  list(
    center = function(x) x - once(mean(x)),
    scale = function(x) (x - once(mean(x))) / once(sd(x), "spread"),
    poly = function(x, degree = 1, raw = FALSE) {
      if (raw) return(outer(x, seq_len(degree), `^`))
      stats::poly(x, degree = degree, coefs = once(attr(stats::poly(x, degree = degree), "coefs")), simple = TRUE)
    },
    bs = function(x, df = NULL, knots = inner_quantiles(x, if (is.null(df)) 0 else df - degree - include_intercept),
                  degree = 3, include_intercept = FALSE, lower_bound = min(x), upper_bound = max(x)) {
      knots <- once(c(rep(lower_bound, degree + 1), knots, rep(upper_bound, degree + 1)))
      if (any(x < knots[1] | x > knots[length(knots)])) fail("bs() has a value beyond its bounds")
      basis <- b_splines(x, knots, degree)
      if (include_intercept) basis else basis[, -1, drop = FALSE]
    },
    cr = function(x, df = NULL, knots = NULL, lower_bound = min(x), upper_bound = max(x), constraints = NULL) {
      distinct <- unique(x[x >= lower_bound & x <= upper_bound])
      inner <- function() if (is.null(df)) knots else inner_quantiles(distinct, df - 2 + !is.null(constraints))
      knots <- once(sort(unique(c(lower_bound, inner(), upper_bound))))
      basis <- matrix(apply(diag(length(knots)), 2, function(y) splinefun(knots, y, "natural")(x)), length(x))
      if (is.null(constraints)) return(basis)
      basis %*% once(qr.Q(qr(colSums(basis)), complete = TRUE)[, -1, drop = FALSE], "constraint")
    }
  )
}

# De Boor's recursion. Unlike splines::bs, it leaves a knot that is tied with a bound where it is, as dag2est does.
b_splines <- function(x, knots, degree) {
  interval <- pmin(findInterval(x, knots), length(knots) - degree - 1)
  basis <- diag(length(knots) - 1)[interval, , drop = FALSE]
  rise <- function(i, d) if (knots[i + d] > knots[i]) (x - knots[i]) / (knots[i + d] - knots[i]) else 0
  for (d in seq_len(degree)) {
    each <- lapply(seq_len(ncol(basis) - 1), function(i) rise(i, d) * basis[, i] + (1 - rise(i + 1, d)) * basis[, i + 1])
    basis <- do.call(cbind, each)
  }
  basis
}

is_complete <- function(frame) rowSums(is.na(frame)) == 0

# A frame has a column for each call of lag() and cumsum(), under the call's own text.
shifts_in <- function(frame) {
  shifted <- function(...) frame[[deparse1(sys.call())]]
  list(lag = shifted, cumsum = shifted)
}

# What a formula or a rule reads at visit t, or at several visits one after another.
frame_of <- function(table, formula, t, columns = table$columns) {
  visits <- if (is.null(t)) list(NULL) else as.list(t)
  each <- lapply(variables_in(formula[[2]]), function(variable) {
    unlist(lapply(visits, function(visit) variable_at(table, columns, variable, visit)))
  })
  list2DF(Filter(Negate(is.null), each), length(table$everyone) * length(visits))
}

variables_in <- function(expression) {
  if (is.name(expression) || (is.call(expression) && deparse1(expression[[1]]) %in% c("lag", "cumsum"))) {
    return(setNames(list(expression), deparse1(expression)))
  }
  found <- if (is.call(expression)) do.call(c, unname(lapply(as.list(expression)[-1], variables_in)))
  found[!duplicated(names(found))]
}

# NULL if it is no variable of the table. Before the first visit, lag() and cumsum() are 0.
variable_at <- function(table, columns, variable, t) {
  if (is.call(variable)) {
    is_total <- variable[[1]] == "cumsum"
    last <- t - if (length(variable) > 2) variable[[3]] else !is_total
    visits <- table$visits[table$visits == last | (is_total & table$visits < last)]
    if (!length(visits)) return(0 * table$everyone)
    return(Reduce(`+`, lapply(key_of(as.character(variable[[2]]), visits), column_of, columns = columns)))
  }
  name <- as.character(variable)
  if (name == "t" && !is.null(t)) return(t * table$everyone)
  if (is.null(columns[[name]])) columns[[key_of(name, t)]] else columns[[name]]
}

column_of <- function(columns, key) if (is.null(columns[[key]])) fail("`read` has not added ", key) else columns[[key]]
key_of <- function(name, t) if (is.null(t)) name else paste0(name, "_", t)

# An entry of MODELS or REGIMES may list the visit at which each form takes over, with that form.
at_visit <- function(entry, t) {
  if (!is.list(entry) || !all(grepl("^[0-9]+$", names(entry)))) return(entry)
  entry[[max(which(as.numeric(names(entry)) <= t))]]
}

# ---- Regimes ----

fixed <- function(table, name, level, t = NULL) list(list(name = name, t = t, how = level))

# What a regime gives each treatment: by default all, at every visit. A baseline one counts as at the first.
setting <- function(table, regime, name = names(table$regimes[[regime]]), at = NULL, through = Inf) {
  found <- list()
  for (visit in if (length(table$visits)) table$visits[table$visits <= through] else 0) {
    for (own in if (is.null(at) || at == visit) name) {
      t <- if (is.null(table$columns[[own]])) visit
      is_due <- if (is.null(t)) visit == c(table$visits, 0)[1] else !is.null(table$columns[[key_of(own, t)]])
      how <- if (is_due) at_visit(table$regimes[[regime]][[own]], t)
      if (!is.null(how)) found <- c(found, fixed(table, own, how, t))
    }
  }
  found
}

# The rows whose treatments are those of the setting.
follows <- function(table, ...) {
  masks <- lapply(setting(table, ...), function(own) has(table, own$name, given(table, own, table$columns), own$t))
  Reduce(`&`, masks, table$everyone)
}

# The level that a regime gives each row. With none: that observed, or for an indicator 1, which retains.
level_for <- function(table, name, t, regime) {
  if (!is.null(regime)) return(given(table, setting(table, regime, name, t)[[1]], table$columns))
  if (is.null(table$levels[[key_of(name, t)]])) 1 else values(table, name, t)
}

# The columns with these treatments set in turn, so that a rule reads the earlier ones as set.
under <- function(table, setting) {
  columns <- table$columns
  for (own in Filter(function(own) !is.list(own$how) || !is.null(own$how$rule), setting)) { # a chance sets no one level
    columns[[key_of(own$name, own$t)]] <- rep_len(given(table, own, columns), length(table$everyone))
  }
  columns
}

# An expression's values, and the rows where they matter: those with the treatment, and all that it reads.
evaluated <- function(table, own, columns, formula) {
  frame <- frame_of(table, formula, own$t, columns)
  found <- rep_len(eval(formula[[2]], c(frame, shifts_in(frame)), environment(formula)), nrow(frame))
  found <- replace(if (is.logical(found)) 1 * found else found, !is_complete(frame), NA)
  list(values = found, matter = is_complete(frame) & !is.na(values(table, own$name, own$t)))
}

given <- function(table, own, columns) {
  if (!is.list(own$how)) return(own$how)
  found <- evaluated(table, own, columns, own$how$rule)
  levels <- table$levels[[key_of(own$name, own$t)]]
  is_valid <- if (is.null(levels)) is.finite(found$values) else found$values %in% levels
  if (any(wrong <- found$matter & !is_valid)) {
    fail("a rule gives '", key_of(own$name, own$t), "' the value ", found$values[wrong][1], ", which it cannot have")
  }
  replace(found$values, !is_valid, NA)
}

# That a regime gives a level, or by default the observed one, once these treatments are set.
regime_chance <- function(table, regime, name, t = NULL, level = values(table, name, t), setting = list()) {
  columns <- under(table, setting)
  own <- match.fun("setting")(table, regime, name, t)[[1]]
  if (is.null(own$how$chance)) return(1 * (given(table, own, columns) == level))
  each <- lapply(own$how$chance, function(formula) evaluated(table, own, columns, formula))
  chances <- lapply(each, `[[`, "values")
  total <- Reduce(`+`, chances)
  is_valid <- do.call(pmin, unname(chances)) >= -1e-9 & abs(total - 1) <= 1e-3
  if (any(Reduce(`&`, lapply(each, `[[`, "matter")) & !is_valid %in% TRUE)) {
    fail("the chances for '", key_of(name, t), "' must lie from 0 to 1, and add up to 1, in every row")
  }
  place <- match(as.character(level), names(each))
  place[is.na(place)] <- match(meaning(level[is.na(place)]), meaning(names(each)), nomatch = 0)
  Reduce(`+`, Map(function(chance, own) pmax(chance, 0) * (place == own), chances, seq_along(each))) / total
}

# ---- The table ----

# A row for each person. The column of the series L at visit 2 is L_2.
Table <- function(data, regimes, visits = NULL, column = cleaned) {
  list2env(list(
    data = data, regimes = regimes, visits = visits, column = column, everyone = rep(TRUE, nrow(data)), weights = 1,
    columns = list(), readers = list(), levels = list(), gaps = list()
  ))
}

# Outside the rows `among`, the graph says that it is hidden, so its values there are never read.
add <- function(table, name, reader, t = NULL, among = TRUE, header = key_of(name, t), ...) {
  key <- key_of(name, t)
  options <- list(...)
  found <- table$column(table$data, header)
  table$columns[[key]] <- replace(found, !among, NA)
  table$gaps[[key]] <- among & is.na(found)
  table$readers[[key]] <- local({
    force(reader)
    function(values) do.call(reader, c(list(values, header), options))
  })
  table$levels[[key]] <- if (is.null(options[["codes"]])) options[["levels"]] else options[["codes"]]
}

# An indicator, or an event that ends follow-up. With no column, it retains where any `shown_by` is recorded.
add_gate <- function(table, name, reader, t = NULL, among = TRUE, header = key_of(name, t), shown_by, ...) {
  key <- key_of(name, t)
  if (missing(shown_by) || is.null(shown_by) || length(headers_like(table$data, header))) {
    add(table, name, reader, t, among, header, ...)
    table$columns[[key]] <- table$readers[[key]](table$columns[[key]])
    table$readers[[key]] <- table$levels[[key]] <- NULL
    return(invisible())
  }
  present <- Filter(function(own) length(headers_like(table$data, own)), shown_by)
  shown <- Reduce(`|`, lapply(present, function(own) !is.na(table$column(table$data, own))), !length(shown_by))
  table$columns[[key]] <- replace(1 * (table$everyone & shown), !among, NA)
  if (length(shown_by) && (!length(present) || (is.null(t) && length(distinct(table$columns[[key]])) < 2))) {
    fail("'", key, "' has no column, and missing values in ", toString(shown_by), " do not show whom it retains")
  }
}

# Over visits, only a gap at baseline drops a person. `dag2est prepare` censors them at a later one.
drop_incomplete <- function(table, exempt = NULL) {
  is_later <- Reduce(`|`, lapply(table$visits[-1], function(t) endsWith(names(table$gaps), paste0("_", t))), FALSE)
  complete <- !Reduce(`|`, table$gaps[!is_later & !names(table$gaps) %in% exempt])
  if (!all(complete)) warn("dropped ", sum(!complete), " incomplete rows, which assumes values missing completely at random")
  table$columns <- lapply(table$columns, `[`, complete)
  table$gaps <- lapply(table$gaps, `[`, complete)
  table$everyone <- table$everyone[complete]
}

finish <- function(table) {
  for (name in unlist(lapply(table$regimes, names))) {
    if (!length(keys_of(table, name))) fail("a regime sets '", name, "', which `read` has not added")
  }
  for (key in names(Filter(any, table$gaps))) {
    fail("'", key, "' is missing in ", sum(table$gaps[[key]]), " of the rows where the graph says it is recorded")
  }
  for (key in names(table$readers)) table$columns[[key]] <- table$readers[[key]](table$columns[[key]])
}

weigh_by <- function(table, key) {
  weights <- numbers(table$columns[[key]], key)
  if (any(weights < 0)) fail("sampling weights must not be negative")
  table$weights <- weights / mean(weights)
}

cluster_by <- function(table, key) {
  table$clusters <- match(table$columns[[key]], unique(table$columns[[key]]))
  if (max(table$clusters) < 2) fail("'", key, "' puts every row in one cluster, which leaves no variance")
}

keys_of <- function(table, name) intersect(c(name, paste0(name, "_", table$visits)), names(table$columns))

# As numbers. If it has two values, 1 is the event.
code_outcome <- function(table, name, event = NULL, two_valued = FALSE) {
  keys <- keys_of(table, name)
  all <- unlist(table$columns[keys], use.names = FALSE)
  levels <- distinct(all)
  if (length(levels) > 2 && is.null(event) && !two_valued) {
    all <- numbers(all, name)
  } else if (length(levels) != 2 || anyDuplicated(meaning(levels))) {
    fail("the outcome '", name, "' holds ", toString(head(levels, 12)), ": recode it, with 1 for the event and 0 else")
  } else {
    all <- retains(all, name, event)
  }
  table$columns[keys] <- split(all, rep(seq_along(keys), each = length(table$everyone)))
}

set_outcome <- function(table, name, family = "", binary = FALSE, survival = FALSE) {
  table$outcomes <- all <- distinct(unlist(table$columns[keys_of(table, name)], use.names = FALSE))
  binary <- binary || (family == "" && is_binary(table))
  table$survival <- survival
  table$family <- if (family != "") family else if (binary) "binomial" else "gaussian"
  table$most <- if (binary || family == "binomial") 1 else if (family == "poisson") Inf
  if (!is.null(table$most) && (min(all) < 0 || max(all) > table$most)) {
    fail("the ", family, " family needs an outcome from 0 to ", table$most)
  }
  if (binary && max(all) == 0) fail("nobody has the event in '", name, "': recode it, or emit again with --data")
}

# The mean, made higher by the bias on the link's scale.
shifted <- function(table, mean, bias) {
  switch(table$family, binomial = mean / (mean + (1 - mean) * exp(-bias)), poisson = mean * exp(bias), mean + bias)
}

is_binary <- function(table) setequal(table$outcomes, 0:1)
limit <- function(table, side) if (side == "low") min(table$outcomes) else max(table$outcomes)
levels_of <- function(table, key) if (is.null(table$levels[[key]])) 0:1 else table$levels[[key]]
values <- function(table, name, t = NULL) column_of(table$columns, key_of(name, t))
has <- function(table, name, level, t = NULL) (values(table, name, t) == level) %in% TRUE

# The rows that an indicator retains. Before the first visit, that is everyone.
kept <- function(table, name, t = NULL) if (isTRUE(t < table$visits[1])) table$everyone else has(table, name, 1, t)

# Those who are known to have had no such event by the end of the visit.
spared <- function(table, name, t) if (t < table$visits[1]) table$everyone else has(table, name, 0, t)

# ---- Columns ----

fail <- function(...) stop(..., call. = FALSE)
warn <- function(...) warning(..., call. = FALSE)
distinct <- function(values) unique(values[!is.na(values)])
as_number <- function(values) suppressWarnings(as.numeric(values))

# A header may differ in case or in outer spaces.
headers_like <- function(data, name) {
  if (name %in% names(data)) return(which(names(data) == name))
  which(tolower(sub("^'", "", trimws(names(data)))) == tolower(trimws(name)))
}

# A column as numbers or as trimmed text, with NA for each spelling of a missing value.
cleaned <- function(data, name) {
  found <- headers_like(data, name)
  if (length(found) != 1) {
    fail("the table needs one column '", name, "', and has ", length(found), " among ", toString(head(names(data), 12)))
  }
  values <- data[[found]]
  if (is.logical(values) || is.numeric(values)) return(replace(as.numeric(values), values %in% MISSING_CODES, NA))
  text <- sub("^'(?=[-=+@])", "", trimws(as.character(values)), perl = TRUE)
  replace(text, text %in% MISSING_TEXT | grepl("^[.][A-Za-z_]$", text) | as_number(text) %in% MISSING_CODES, NA)
}

numbers <- function(values, name, levels = NULL) {
  found <- as_number(values)
  if (is.character(values)) found[tolower(values) %in% c("true", "false")] <- as_number(as.logical(values[tolower(values) %in% c("true", "false")]))
  wrong <- !is.na(values) & !(if (is.null(levels)) is.finite(found) else found %in% levels)
  if (any(wrong)) fail("'", name, "' holds ", values[wrong][1], ", but must hold ", if (is.null(levels)) "finite numbers" else toString(levels))
  found
}

# Numerals become numbers, unless that would merge two of them, as it might long identifiers.
categories <- function(values, name) {
  found <- as_number(values)
  is_safe <- !anyNA(found[!is.na(values)]) && length(distinct(found)) == length(distinct(values))
  if (is_safe && !any(abs(found) > 1e15, na.rm = TRUE)) found else values
}

# Numbers are continuous, and text is categorical.
covariate <- function(values, name) {
  numeral <- !is.na(as_number(distinct(values)))
  if (all(numeral)) return(numbers(values, name))
  if (sum(numeral) > 10 || length(numeral) > max(20, sum(!is.na(values)) / 2)) {
    fail("'", name, "' is text, but may be meant as numbers: convert it, or emit again with --data")
  }
  values
}

# The same for levels that mean the same, such as 1, "1.0", "Yes" and TRUE.
meaning <- function(levels) {
  each <- unique(levels)
  text <- tolower(each)
  number <- base::ifelse(text %in% names(YES_OR_NO), unlist(YES_OR_NO)[text], as_number(text))
  base::ifelse(is.na(number), text, as.character(number))[match(levels, each)]
}

# The code for each level (by default, the level itself). A visit may lack some, but can have no others.
some_of <- function(values, name, levels, codes = levels) {
  place <- match(values, levels)
  place[is.na(place)] <- match(meaning(values[is.na(place)]), meaning(levels))
  if (anyNA(place[!is.na(values)])) not_as_written(values, name, levels)
  codes[place]
}

# The column must have just these levels.
coded <- function(values, name, levels, codes = levels) {
  found <- some_of(values, name, levels, codes)
  if (length(distinct(found)) != length(levels)) not_as_written(values, name, levels)
  found
}

not_as_written <- function(values, name, levels) {
  fail("'", name, "' holds ", toString(head(distinct(values), 12)), ", but the script is written for ", toString(levels), ": recode it")
}

# 1 where a column has one of these levels, and otherwise 0. With none, it must hold 0 and 1.
retains <- function(values, name, retained = NULL) {
  if (is.null(retained) && !all(meaning(distinct(values)) %in% 0:1)) {
    fail("'", name, "' is not 0 and 1: recode it, with 1 for the event or for the rows retained")
  }
  if (is.null(retained)) retained <- 1
  found <- meaning(values) %in% meaning(retained)
  if (!any(found)) fail("'", name, "' is never ", retained[1], ": recode it, or emit again with --data")
  replace(1 * found, is.na(values), NA)
}

# A covariate, with the levels that the study names spelt as it spells them.
holding <- function(values, name, named) {
  values <- covariate(values, name)
  for (level in setdiff(named, values)) values[which(retains(values, name, level) == 1)] <- level
  values
}

happened <- function(values, name, event) {
  if (length(distinct(meaning(values))) > 2) fail("'", name, "' has more than two values: recode it")
  1 * (meaning(values) == meaning(event))
}

repeated <- function(data, name) {
  counts <- numbers(cleaned(data, name), name)
  if (!isTRUE(all(counts >= 0 & counts %% 1 == 0))) fail("'", name, "' must hold a whole number, 0 or more, in every row")
  data[rep(seq_len(nrow(data)), counts), , drop = FALSE]
}

# The other rows add nothing.
with_weight <- function(data, name) data[!numbers(cleaned(data, name), name) %in% 0, , drop = FALSE]

main <- function(paths) {
  if (!length(paths) %in% 1:2) fail("usage: Rscript estimator.R TABLE.csv [OUT.csv]")
  data <- read.csv(paths[1], colClasses = "character", check.names = FALSE, na.strings = character(), encoding = "UTF-8")
  names(data)[1] <- sub("^\ufeff", "", names(data)[1])
  found <- estimate(data)
  if (length(paths) == 1) return(print(found, row.names = FALSE, right = FALSE))
  found$name <- paste0('"', gsub('"', '""', found$name), '"')
  lines <- c(paste(names(found), collapse = ","), do.call(paste, c(found, sep = ",")))
  writeLines(enc2utf8(lines), paths[2], useBytes = TRUE)
}

if (sys.nframe() == 0) main(commandArgs(trailingOnly = TRUE))
