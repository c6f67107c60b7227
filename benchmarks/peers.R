# Runs one R peer. Usage: Rscript peers.R METHOD INPUT OUTPUT [PERIOD FIRST STEP REFIT_EVERY]
# With the last four it backtests, and without them it only fits.
# Prints the seconds taken, without R's start-up or the loading of packages.
suppressMessages({ library(forecast); library(fracdiff) })
args <- commandArgs(trailingOnly = TRUE)
y <- scan(args[2], quiet = TRUE)
horizon <- 12

peers <- list(
  fracdiff = list(fit = fracdiff),
  arfima = list(fit = function(x) arfima(x), reapply = function(x, m) arfima(x, model = m)),
  fi = list(
    fit = function(x) arfima(x, max.p = 0, max.q = 0),
    reapply = function(x, m) arfima(x, model = m)
  ),
  auto.arima = list(
    # A full seasonal search would take hours.
    fit = function(x) auto.arima(x, max.P = 1, max.Q = 1, approximation = TRUE),
    reapply = function(x, m) Arima(x, model = m)
  ),
  ets = list(
    fit = function(x) ets(x, additive.only = TRUE),
    reapply = function(x, m) ets(x, model = m, use.initial.values = TRUE)
  )
)

# A row for each origin: the means of steps 1 to 12, then their standard deviations.
run_backtest <- function(peer, period, first, step, refit_every) {
  rows <- list()
  for (size in seq(first, length(y) - horizon, by = step)) {
    x <- ts(y[1:size], frequency = period)
    if ((size - first) %% refit_every == 0) {
      model <- current <- peer$fit(x)
    } else {
      current <- peer$reapply(x, model)
    }
    f <- forecast(current, h = horizon, level = 90)
    rows[[length(rows) + 1]] <- c(f$mean, (as.numeric(f$upper) - as.numeric(f$mean)) / qnorm(0.95))
  }
  do.call(rbind, rows)
}

timed <- function(work) system.time(suppressWarnings(work), gcFirst = FALSE)[["elapsed"]]
peer <- peers[[args[1]]]
if (length(args) > 3) {
  cat(timed(rows <- do.call(run_backtest, c(list(peer), as.list(as.integer(args[4:7]))))))
  write.table(rows, args[3], row.names = FALSE, col.names = FALSE)
} else {
  cat(min(replicate(3, timed(peer$fit(y)))))
}
