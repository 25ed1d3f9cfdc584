library(survival)

cox <- function(data) {
  fit <- coxph(Surv(time, status) ~ treated, data)
  list(estimate = coef(fit), se = sqrt(diag(vcov(fit))))
}
