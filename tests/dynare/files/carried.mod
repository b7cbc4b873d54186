// What earlier commands leave behind for an estimation. -DCASE chooses the command.
@#ifndef CASE
  @#define CASE = 1
@#endif

var y;
varexo e;
parameters rho mu;
rho = 0.6; mu = @{(real) (CASE != 1)};
model(linear);
  y = mu + rho*y(-1) + e;
end;
shocks; var e; stderr 1; end;
estimated_params; rho, 0.6, , , beta_pdf, 0.5, 0.2; end;
varobs y;
options_.plot_priors = 0;

@#if CASE == 1
  calib_smoother(datafile=estimated_data, first_obs=11, prefilter=1);
@#elseif CASE == 2
  shock_decomposition(parameter_set=calibration, datafile=estimated_data, first_obs=4, nobs=20, nograph);
@#elseif CASE == 3
  bvar_density(datafile=estimated_data, first_obs=16, presample=3, noconstant) 1;
@#elseif CASE == 4
  identification(lik_init=2, no_identification_strength, no_identification_spectrum, nograph);
@#elseif CASE == 5
  dynare_sensitivity(datafile=estimated_data, first_obs=6, presample=2, stab=0, nograph);
@#elseif CASE == 6
  options_.first_obs = 3; options_.presample = 1; options_.noconstant = 1;
@#endif

@#if CASE == 7
  set_time(1990Q1);
  data(file='estimated_data.m', first_obs=1991Q2, last_obs=1996Q4);
  estimation(first_obs=2, mode_compute=0, mh_replic=0) y;
@#elseif CASE == 8
  estimation(datafile=estimated_data, noconstant, mode_compute=0, mh_replic=0) y;
@#else
  estimation(datafile=estimated_data, mode_compute=0, mh_replic=0) y;
@#endif
