// Every prior shape, measurement errors, trends, and the options that change the likelihood.
// -DCASE chooses the options, and with a unit root or two makes the model nonstationary.
@#ifndef CASE
  @#define CASE = 1
@#endif
@#define UNIT_ROOTS = CASE in [5, 6, 7, 9]

var y z level slope x hidden;
varexo e u w;
parameters rho theta mu drift a b c d;
rho = 0.6; theta = 0.3; mu = 0.5; drift = 0.01; a = 0.4; b = 0.2; c = 0.9; d = 0.3;

model;
  x = rho*x(-1) + b*x(-2) + 0.1*x(+1) + e + theta*e(-1) + @{(real) (CASE == 3)}/10;
@#if UNIT_ROOTS
  level = level(-1) + d*x(-1) + a*slope(-1) + u;
  slope = @{1 - (real) (CASE != 6)/2}*slope(-1) + w;
  hidden = @{1 - (real) (CASE != 7)/2}*hidden(-1) + x;
@#else
  level = 0.7*level(-1) + d*x(-1) + a*slope(-1) + u;
  slope = 0.5*slope(-1) + w + @{(real) (CASE == 3)}/10;
  hidden = 0.5*hidden(-1) + x;
@#endif
@#if CASE == 4
  y = level + x;
  z = c*level - x(-1) + mu*slope;
@#else
  y = 5 + mu + level + x;
  z = 6 + c*level - x(-1);
@#endif
end;

@#if UNIT_ROOTS
steady_state_model;
  y = 5 + mu;
  z = 6;
end;
@#endif

varobs y z;
shocks;
  var e; stderr 0.5;
  var u; stderr 0.3;
  var w; stderr 0.1;
  var e, w = 0.01;
  var z; stderr 0.2;
end;

observation_trends;
  y (drift);
  z (drift*c);
end;

estimated_params;
  rho, 0.55, -0.5, 0.69, BETA_PDF, 0.3, 0.2, -1, 1;
  theta, normal_pdf, 0.2, 0.3;
  mu, , , , gamma_pdf, 0.6, 0.2, 0.1;
  drift, uniform_pdf, 0.01, 0.02;
  a, uniform_pdf, , , 0, 1;
  b, 0.15, weibull_pdf, 0.15, 0.05;
  c, inv_gamma2_pdf, 1, 0.4;
  d, inv_gamma1_pdf, 0.4, 0.2, , , 0.5;
  stderr e, inv_gamma_pdf, 0.5, inf;
  stderr y, inv_gamma2_pdf, 0.1, inf;
  corr u, e, 0.2, , , beta_pdf, 0, 0.3, -1, 1;
@#if !UNIT_ROOTS || CASE == 9
  corr y, z, normal_pdf, 0.1, 0.2, -0.9, 0.9;
@#endif
end;
estimated_params_init;
  theta, 0.25;
end;
estimated_params_bounds;
  a, 0.1, 0.9;
end;

@#define OPTIONS = ["first_obs=3, nobs=30, presample=2", "lik_init=2, presample=1", \\
    "loglinear, lik_init=2", "prefilter=1, nobs=35", "diffuse_filter", \\
    "diffuse_filter, presample=1", "diffuse_filter", "lik_init=4", "diffuse_filter, kalman_algo=4"]
estimation(datafile=estimated_data, mode_compute=0, mh_replic=0, @{OPTIONS[CASE]}) y;
