library(survival)

# A trial with two arms. The hazard is 0.1 * gamma * t^(gamma - 1) * exp(effect * treated).
draw <- function(n, gamma, effect) {
  treated <- rbinom(n, 1, 0.5)
  event <- (rexp(n) / (0.1 * exp(effect * treated)))^(1 / gamma)
  data.frame(time = pmin(event, 5), status = event <= 5, treated)
}

truth <- function(effect) effect

# survreg fits log time. The log hazard ratio is -coefficient / scale, and its error follows by the delta method.
parametric <- function(data, dist) {
  fit <- survreg(Surv(time, status) ~ treated, data, dist = dist)
  estimate <- -coef(fit)[["treated"]] / fit$scale
  gradient <- head(c(0, -1 / fit$scale, -estimate), nrow(vcov(fit)))
  list(estimate = estimate, se = sqrt(drop(gradient %*% vcov(fit) %*% gradient)))
}

cox <- function(data) {
  fit <- coxph(Surv(time, status) ~ treated, data)
  list(estimate = coef(fit), se = sqrt(diag(vcov(fit))), iterations = fit$iter)
}
