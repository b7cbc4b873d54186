// An AR(2) that is seen with noise, so that each start of the filter gives another likelihood.
var y;
varexo e;
parameters rho;
rho = 0.6;
model(linear);
y = rho * y(-1) - 0.2 * y(-2) + e;
end;
shocks; var e; stderr 1; var y; stderr 0.5; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 0.5; end;
varobs y;
estimation(datafile='y.csv', lik_init=1);
