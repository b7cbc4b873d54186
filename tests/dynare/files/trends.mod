// A growth model written with its trends, whose responses are asked for in logs.
var gA gP;
trend_var(growth_factor=gA) A;
log_trend_var(log_growth_factor=log(gP)) logP;
var(deflator=A) y c k;
var(log_deflator=logP) price;
var ratio;
varexo e m;
parameters alpha beta delta n;
alpha = 0.3; beta = 0.98; delta = 0.05;

model;
  log(gA) = 0.01 + 0.4*(log(gA(-1)) - 0.01) + e;
  log(gP) = 0.02 + m;
  y = k(-1)^alpha*(A*n)^(1 - alpha);
  c + k = y + (1 - delta)*k(-1);
  1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
  price - logP = 0.5*(price(-1) - logP(-2)) + 1;
  ratio = c(+2)/y(-2);
end;

steady_state_model;
  gA = exp(0.01);
  gP = exp(0.02);
  y = 1;
  k = alpha*gA/(gA/beta - 1 + delta);
  n = (y/(k/gA)^alpha)^(1/(1 - alpha));
  c = y - k*(1 - (1 - delta)/gA);
  price = 2 + log(gP);
  ratio = c*gA^4;
end;

shocks;
  var e; stderr 0.01;
  var m; stderr 0.02;
end;
stoch_simul(order=1, loglinear, irf=0);
