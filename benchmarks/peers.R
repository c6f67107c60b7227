# Runs one R peer. Usage: Rscript peers.R METHOD INPUT OUTPUT [WINDOW REFIT_EVERY PERIOD]
# Prints the seconds taken, without R's start-up or the loading of packages.
suppressMessages({ library(forecast); library(fracdiff) })
args <- commandArgs(trailingOnly = TRUE)
method <- args[1]
y <- scan(args[2], quiet = TRUE)
horizon <- 12

peers <- list(
  arfima = list(fit = function(x) arfima(x), reapply = function(x, m) arfima(x, model = m)),
  fi = list(
    fit = function(x) arfima(x, max.p = 0, max.q = 0),
    reapply = function(x, m) arfima(x, model = m)
  ),
  auto.arima = list(fit = function(x) auto.arima(x), reapply = function(x, m) Arima(x, model = m)),
  ets = list(
    fit = function(x) ets(x, additive.only = TRUE),
    reapply = function(x, m) ets(x, model = m, use.initial.values = TRUE)
  )
)

# A row for each origin: the means of steps 1 to 12, then their standard deviations.
run_backtest <- function(peer, window, refit_every, period) {
  rows <- list()
  for (size in window:(length(y) - horizon)) {
    x <- ts(y[1:size], frequency = period)
    if ((size - window) %% refit_every == 0) {
      model <- current <- peer$fit(x)
    } else {
      current <- peer$reapply(x, model)
    }
    f <- forecast(current, h = horizon, level = 90)
    rows[[length(rows) + 1]] <- c(f$mean, (as.numeric(f$upper) - as.numeric(f$mean)) / qnorm(0.95))
  }
  do.call(rbind, rows)
}

started <- proc.time()[["elapsed"]]
result <- suppressWarnings(
  if (method == "fracdiff") {
    fracdiff(y)$d
  } else {
    run_backtest(peers[[method]], as.integer(args[4]), as.integer(args[5]), as.integer(args[6]))
  }
)
cat(proc.time()[["elapsed"]] - started)
write.table(result, args[3], row.names = FALSE, col.names = FALSE)
