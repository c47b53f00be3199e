// The service's codes in words. A code that is missing here is shown as it comes.

const MODELS = {
  gaussian: "Gaussian",
  nig: "Normal inverse Gaussian",
  sum: "Sum of independent parts",
  t_copula: "Student t copula",
  scenarios: "Scenarios",
};

/** The entry for a `type` that the user may have typed, and that may be anything. */
export const ofType = (table, part) =>
  typeof part?.type === "string" && Object.hasOwn(table, part.type) ? table[part.type] : undefined;

export const modelName = (model) => ofType(MODELS, model) ?? "Unknown type";

export const METHODS = {
  auto: "Automatic",
  fourier_rqmc: "Fourier RQMC",
  multilevel_fourier_rqmc: "Multilevel Fourier RQMC",
  quadrature: "Quadrature",
  saa: "Sample average",
  stochastic_approximation: "Stochastic approximation",
};

/** `start` is what a change to this loss begins with, and `each` the field that may differ by member. */
export const LOSSES = {
  qpc: { name: "Quadratic, pairwise coupled", start: { alpha: 1 } },
  exponential: { name: "Exponential", start: { alpha: 1, beta: 1 } },
  piecewise_linear: { name: "Piecewise linear", start: { alpha: 0.5, beta: 0.5 }, each: ["beta", "Surplus credit"] },
  weighted_exponential: { name: "Weighted exponential", start: { rates: 1 }, each: ["rates", "Risk aversion"] },
};

export const lossOf = ({ loss }) => ofType(LOSSES, loss);

export const WARNINGS = {
  allocation_not_unique: "The total holds, but the split is open",
  not_converged: "Less precise than was asked",
  cross_check_failed: "A second method disagrees",
  cross_check_unavailable: "No second method could check this",
  few_scenarios: "There are few scenarios",
  few_tail_scenarios: "Few scenarios lie in the tail",
  few_tail_draws: "Few draws reach the tail",
  heavy_tails: "The tails are very heavy",
  matrix_rounded: "A matrix was adjusted for rounding",
  no_excess_kurtosis: "A Gaussian fits as well",
  poor_fit: "The model fits badly",
};
